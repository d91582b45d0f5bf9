// One NiiVue canvas. Its volumes share a grid in RAS order that is centred on 0.
"use strict";

const { AXIAL, CORONAL, SAGITTAL, RENDER } = niivue.SLICE_TYPE;
const WHOLE = [0, 0, 1, 1];
// For a wide canvas and, if it differs, a tall one: what is drawn at left, top, width and height.
const VIEWS = {
  planes: {
    label: "Three planes",
    wide: [[AXIAL, [0, 0, 0.6, 1]], [CORONAL, [0.6, 0, 0.4, 0.5]], [SAGITTAL, [0.6, 0.5, 0.4, 0.5]]],
    tall: [[AXIAL, [0, 0, 1, 0.6]], [CORONAL, [0, 0.6, 0.5, 0.4]], [SAGITTAL, [0.5, 0.6, 0.5, 0.4]]],
  },
  all: {
    label: "Planes and 3D",
    wide: [AXIAL, CORONAL, SAGITTAL, RENDER].map((tile, n) => [tile, [(n % 2) / 2, (n >> 1) / 2, 0.5, 0.5]]),
  },
  axial: { label: "Axial", wide: [[AXIAL, WHOLE]] },
  coronal: { label: "Coronal", wide: [[CORONAL, WHOLE]] },
  sagittal: { label: "Sagittal", wide: [[SAGITTAL, WHOLE]] },
  "3d": { label: "3D", wide: [[RENDER, WHOLE]] },
};
const MARGIN = 0.015;
const RAMP = ["#6a00a8", "#cc4778", "#f89540", "#f0f921"];
const LEAST_PROBABILITY = 0.05;

function channels(colours) {
  const channel = (start) => colours.map((hex) => parseInt(hex.slice(start, start + 2), 16));
  return { R: channel(1), G: channel(3), B: channel(5) };
}

function unpacked(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return niivue.NVImage.new(bytes.buffer, "volume.nii.gz", "gray");
}

async function errorsImage(base64, colours) {
  const image = await unpacked(base64);
  image.setColormapLabel(channels(["#000000", colours.missed, colours.false, colours.found]));
  return image;
}

async function probabilityImage(base64) {
  const image = await unpacked(base64);
  const ramp = channels([RAMP[0], ...RAMP]);
  niivue.cmapper.addColormap("probability", { ...ramp, A: [0, 64, 64, 64, 64], I: [0, 1, 85, 170, 255] });
  image.colormap = "probability";
  [image.cal_min, image.cal_max] = [255 * LEAST_PROBABILITY, 255];
  return image;
}

class Screen {
  // Rejects where there is no WebGL 2. `onMove` gets the voxel that the user has moved to.
  static async on(canvas, onMove) {
    const { crosshair, pan, none } = niivue.DRAG_MODE;
    const nv = new niivue.Niivue({
      crosshairColor: [0.2, 0.65, 0.4, 1],
      crosshairGap: 24,
      crosshairWidthUnit: "mm",
      dragAndDropEnabled: false,
      dragMode: none,
      fontColor: [0.9, 0.9, 0.9, 1],
      isNearestInterpolation: true,
      loadingText: "",
      logLevel: "error",
      mouseEventConfig: { leftButton: { primary: crosshair, withShift: pan }, rightButton: pan, centerButton: pan },
      showAllOrientationMarkers: true,
    });
    await nv.attachToCanvas(canvas, false);
    nv.onLocationChange = () => nv.volumes.length && onMove([...nv.frac2vox(nv.scene.crosshairPos)]);
    return Object.assign(new Screen(), { nv });
  }

  link(other) {
    this.nv.broadcastTo(other.nv);
    other.nv.broadcastTo(this.nv);
  }

  // Only a change of images or window sends the volumes to the graphics card again.
  show({ images, range, view, opacity, voxel, zoom }) {
    const { nv } = this;
    const { wide, tall = wide } = VIEWS[view];
    const tiles = nv.canvas.clientWidth > 1.1 * nv.canvas.clientHeight ? wide : tall;
    nv.customLayout = tiles.map(([sliceType, [left, top, width, height]]) => (
      { sliceType, position: [left + MARGIN, top + MARGIN, width - 2 * MARGIN, height - 2 * MARGIN] }
    ));
    nv.overlayAlphaShader = opacity;
    const same = images.length === nv.volumes.length && images.every((image, n) => image === nv.volumes[n]);
    [nv.volumes, nv.back, nv.overlays] = [[...images], images[0], images.slice(1)];
    nv.scene.crosshairPos = nv.vox2frac(voxel);
    if (zoom) {
      const point = [...nv.frac2mm(nv.scene.crosshairPos)].slice(0, 3);
      nv.scene.pan2Dxyzmm = [...point.map((mm) => mm * (1 - zoom)), zoom];
    }
    // A line of less than a pixel may not be drawn at all.
    const { dimsRAS, pixDimsRAS } = images[0];
    const longestMm = Math.max(...[1, 2, 3].map((axis) => dimsRAS[axis] * pixDimsRAS[axis]));
    const { clientWidth, clientHeight } = nv.canvas;
    const pixels = Math.min(...nv.customLayout.flatMap(({ position }) => [position[2] * clientWidth, position[3] * clientHeight]));
    nv.opts.crosshairWidth = longestMm / pixels / nv.scene.pan2Dxyzmm[3];
    if (nv.crosshairs3D) nv.crosshairs3D.mm[0] = NaN; // NiiVue keeps their shape until they move.
    if (same && String(range) === this.range) return nv.drawScene();
    this.range = String(range);
    [images[0].cal_min, images[0].cal_max] = range;
    nv.updateGLVolume();
  }
}
