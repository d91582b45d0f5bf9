"""Release 0.1.0 recorded a hash of each baseline's code. These hashes are version 1."""

RELEASED_HASHES = {
    "ali": "cf85d2db5bc57483b35fd89e02a8d1f2b219f7703f83a47470fe00400d51b778",
    "bayes-lesion-masked-registration": (
        "b57f4fe86ab56e15a77dcb51cb728efb1951c1a9ce961c4d676818ae698be341"
    ),
    "candidate-patch-forest": "b17f0706a8844f714fe534342ea62518bf98c7dc0cecd0d6642b2041acb89630",
    "cascaded-extra-trees": "b94bc8dd94cf1f568c18a51e885812cede160bd1074ff749eb4b1d6c7931bb90",
    "clusterize": "03f57675a85b3e77abc0ca3bd33f173897cd68376987d328677bf66d439142c5",
    "crbm-lesion-gmm": "6fe7e998671c9186dc5ec8569343a476a866008f9dcc93cc3e1af356000c4c9a",
    "d-unet": "35db6d3b7dfaf920d8a1bf622c28de66c1d886fcc0e3c426756633a311a67e9d",
    "deeplab-v3plus": "368cc3cd88de1dcaabb00bb1d997feeb035eae1e08f93acebe3fc10c83070233",
    "deepmedic": "8dc9493ca579c88d7979c54ca162411c0622344145f5fc731414a890c1f304f1",
    "deepmedic-forest": "5fe53c4471e882ce0b7a9763b256d7d1a13a297a77118a88856eae1634e6a222",
    "dense-unet": "517326e6907d5a0303d80e2ff240c64cace6ab3f0421dff92b8555867557b9a7",
    "dual-echo-region-growing": "cfa3d271944708c7851d9cc775c8d1e13f2078436cb788aef2c4d797bf006303",
    "em-convex-level-set": "c423a918cdd9f71b5ebeb7b8fcb113d450af1ea3bdaf59b68a1652bf8f71e9c8",
    "forest-44-features": "be96ae4de8c338904d303d059fed2610236e005d61c3d9014e22b293434922a0",
    "forest-contextual-clustering": (
        "9fbc886ba3a1d08f462c44595c70394a0fa357a905c4c11f462d6f0913fd4e6b"
    ),
    "forest-learned-crf": "4071316c7e2138fca88bd1179e73897ae95a3b7fd2b8e92913b08af6293cf2d2",
    "generic-feature-forest": "e2c4fa5dc8ea5e1e4144b2622f7bc23ce956df927bcaa78c4e158e0022d5203f",
    "glistr-boost": "a98b8bd118b959ce71d491cf8de3be3ab06bdad1cf300061ddec7d4d81bb0ead",
    "gmm-crbm-shape-prior": "c0ddaa9cdf08d340c3c0270536970794b00753efb1cdd6535b45079fa0af517e",
    "input-adapted-learning": "47e1c833f9e4a20348403ccf1deccc6908fe453b3c1d43d79fca534a0a457be9",
    "lesion-gnb": "9819f3953d04c0a31e12cca086489f74a129c45c785d6569b98fcee4a9e4b82d",
    "linda": "86290fe2f38163839829c4c1c4e7dc163855a1d5036985019638bb029675ba94",
    "longitudinal-growth-graphcut": (
        "b219785eaaea0bd8ae60df3252d08be7e3f22d4aa740a1789d717fde79ffefac"
    ),
    "mi-unet": "06786a0b988e387b1c493178a2b08d91e025bc503b5bf3cd4e687d0cc4cd0b77",
    "mi-unet-2d": "34da5bc7004d894f719a3b0d4c65cd725cb9716a107be31ee68556cbdfad348a",
    "msdf-net": "a8f390be613dd0d59427b902c62b18df1f7d9db4795f9fd447c6920b5d12689e",
    "multipath-25d": "be7c231eeb8f967d080f2620ffa0eead41a39b711e766ef212b0e76146878149",
    "regional-md-outliers": "3532f385c7cc6118e0f00ca94abe06f8119e1b6e47be495594b0c1c50c4b6d22",
    "res-unet": "f0b2b81534c7b168551c0b55d73555e78c713474c37a750ef393e008ea017605",
    "segmentation-forest": "bfc3e3349d33670f47dfc07bda020d8ef8afa23c4dd0e85c471a4543faec3724",
    "slab-forests-slice-tracking": (
        "b9ecca05c9c9c5cf26b43673bd193fb44cae16c715606f20aa547c2e0ea30e94"
    ),
    "small-kernel-patch-cnn": "293ab42c0980785490354f02f1dac5509b9dc9cd1a39d2654637bb8d7bd16c26",
    "stacked-denoising-autoencoder": (
        "3886394de8119a2b6e942dd6dc051445bab01967d107c30ef3e6b33f5e7e8196"
    ),
    "threshold": "b441eb44fa3ac089c4c3ac3b5f5436df39636f1c91dab1ab31d7283435b3105f",
    "two-path-cascade-cnn": "901b055c62fc759943b708bc56df311258970f2ee559ec7e8771b46fd9c06277",
    "unet-2d": "1e8527690dab76ed807a042a1626a8c75c69596cc77f988caeac90c54fd4d018",
    "unet-3d": "6a4e89c9d475227a871c85e54a125956b07be67c27bf727b8bc6118d27b60004",
    "uresnet": "8b8e353e8da2c42e454b9d3b83408a4d94adc65ecea6676ef9abc2e7e5b13960",
    "vascular-territory-em": "cd033c52ce98fa522b1bc186a62d2941636153fb6403c468a3c7a960db646f31",
    "weighted-fcm-level-set": "9a9cb64e80f2862a1375da91f064e60c3e447edae2123c5d192e42ba58d55c5f",
    "x-net": "5014ee710206b414dd3503a425f5c7559b81c8b52665406d354ec730f8a670fe",
    "crf": "8e9dec2c14c5705c5f4e7522a76ce8594c5208a005f93856ed5ffd39d8044fa8",
}
