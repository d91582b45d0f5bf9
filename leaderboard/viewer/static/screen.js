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
const RIGHT_BUTTON = 2;
const MARGIN = 0.015;
const HEAD_ALPHA = 4;
const RAMP = ["#6a00a8", "#cc4778", "#f89540", "#f0f921"];
const LEAST_PROBABILITY = 0.05;

const rgb = (hex) => [1, 3, 5].map((start) => parseInt(hex.slice(start, start + 2), 16));

// A palette is the packed RGBA of each of a volume's 256 values.
function palette(colourOf) {
  return new Uint32Array(Uint8ClampedArray.from([...Array(256).keys()].flatMap(colourOf)).buffer);
}

// The planes ignore alpha. In 3D, so little of it leaves the errors visible through the head.
function greys([black, white]) {
  return palette((value) => {
    const share = Math.min((value - black) / (white - black), 1);
    return [255 * share, 255 * share, 255 * share, share > 0.15 ? HEAD_ALPHA : 0];
  });
}

function errorColours(colours) {
  const ofCode = [null, colours.missed, colours.false, colours.found];
  return palette((code) => (ofCode[code] ? [...rgb(ofCode[code]), 255] : [0, 0, 0, 0]));
}

const PROBABILITY_COLOURS = palette((value) => {
  if (value < 255 * LEAST_PROBABILITY) return [0, 0, 0, 0];
  const along = ((value / 255 - LEAST_PROBABILITY) / (1 - LEAST_PROBABILITY)) * (RAMP.length - 1);
  const [from, to] = [Math.floor(along), Math.ceil(along)].map((stop) => rgb(RAMP[stop]));
  return [...from.map((channel, n) => channel + (along % 1) * (to[n] - channel)), 255];
});

async function unpacked(base64, colours) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return Object.assign(await niivue.NVImage.new(bytes.buffer, "volume.nii.gz", "gray"), { colours });
}

// NiiVue's own dragging does not pan these layouts.
function pan(nv, { offsetX, offsetY, movementX, movementY }) {
  const { dpr } = nv.uiData;
  const to = nv.screenXY2mm(offsetX * dpr, offsetY * dpr);
  const from = nv.screenXY2mm((offsetX - movementX) * dpr, (offsetY - movementY) * dpr);
  if (from[3] !== to[3]) return; // The tile, or NaN outside all.
  const shift = nv.scene.pan2Dxyzmm;
  for (const axis of [0, 1, 2]) shift[axis] += shift[3] * (to[axis] - from[axis]);
  nv.drawScene();
}

class Screen {
  // Rejects where there is no WebGL 2. `onMove` gets the voxel that the user has moved to.
  static async on(canvas, onMove) {
    const nv = new niivue.Niivue({
      crosshairColor: [0.2, 0.65, 0.4, 1],
      crosshairGap: 24,
      crosshairWidthUnit: "mm",
      dragAndDropEnabled: false,
      dragMode: niivue.DRAG_MODE.none,
      fontColor: [0.3, 0.85, 0.5, 1],
      isNearestInterpolation: true,
      loadingText: "",
      logLevel: "error",
      showAllOrientationMarkers: true,
    });
    await nv.attachToCanvas(canvas, false);
    nv.onLocationChange = () => nv.volumes.length && onMove([...nv.frac2vox(nv.scene.crosshairPos)]);
    canvas.addEventListener("mousemove", (event) => event.buttons === RIGHT_BUTTON && pan(nv, event));
    return Object.assign(new Screen(), { nv });
  }

  // These screens then follow its crosshair, zoom and turning. They must show the same grid.
  lead(others) {
    this.nv.broadcastTo(others.map(({ nv }) => nv));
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
    if (!same) this.#allocate();
    if (!same || String(range) !== this.range) this.#fill(0, nv.volumeTexture, images[0], greys(range));
    if (!same && images[1]) this.#fill(2, nv.overlayTexture, images[1], images[1].colours);
    this.range = String(range);
    nv.drawScene();
  }

  // NiiVue would colour and turn each volume with a shader, which takes seconds without a graphics
  // card. Ours need no turning, so it only makes their textures, and #fill colours them.
  #allocate() {
    const { nv } = this;
    nv.gl.drawArrays = nv.drawScene = () => {};
    try {
      nv.updateGLVolume();
    } finally {
      delete nv.gl.drawArrays;
      delete nv.drawScene;
    }
  }

  #fill(unit, texture, { img, dimsRAS }, colours) {
    const { gl } = this.nv;
    const voxels = new Uint32Array(img.length);
    for (let n = 0; n < voxels.length; n++) voxels[n] = colours[img[n]];
    gl.activeTexture(gl.TEXTURE0 + unit);
    gl.bindTexture(gl.TEXTURE_3D, texture);
    const [, ...shape] = dimsRAS;
    gl.texSubImage3D(gl.TEXTURE_3D, 0, 0, 0, 0, ...shape, gl.RGBA, gl.UNSIGNED_BYTE, new Uint8Array(voxels.buffer));
  }
}
