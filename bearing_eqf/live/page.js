'use strict';
// Everything from the nodes is written with textContent, so none of it can act as markup.

const HOLD_MS = 1500; // a drag holds the picture still, but the nodes remember only 2.5 s
const STALE_MS = 2000;
const CLICK_PIXELS = 6; // on the screen; a shorter drag is a click

const byId = (id) => document.getElementById(id);
const canvas = byId('picture');
const token = new URLSearchParams(location.search).get('token') ?? '';
const sleep = (ms) => new Promise((done) => setTimeout(done, ms));

let shown = null; // the stamp and the size of the frame on the screen, and when it was drawn
let start = null; // of a drag, as shares of the picture's width and height
let failure = '';

async function ask(path, query = {}, options = {}) {
  const url = `${path}?${new URLSearchParams({ ...query, token })}`;
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

function noteFailure(error) {
  failure = error.name === 'Error' ? error.message
    : 'The connection is lost. Check that the program still runs.';
  showNotice();
}

function showNotice() {
  const isStale = !shown || performance.now() - shown.at > STALE_MS;
  byId('notice').textContent = failure || (shown ? 'The images have stopped.' : 'Waiting for images.');
  byId('notice').hidden = !(failure || isStale);
}

// A hidden page asks for nothing, so that the nodes stop drawing.
async function repeat(step, pauseMs) {
  for (;;) {
    try {
      if (!document.hidden) await step();
      await sleep(document.hidden ? 300 : pauseMs);
    } catch (error) {
      noteFailure(error);
      await sleep(1000);
    }
  }
}

async function showFrame() {
  const response = await ask('frame', { shown: shown?.stamp ?? 0 });
  if (response.status === 204) return;
  const image = await createImageBitmap(await response.blob());
  if (!(start && performance.now() - shown.at < HOLD_MS)) {
    const header = (name) => response.headers.get(name);
    [canvas.width, canvas.height] = [image.width, image.height];
    canvas.getContext('2d').drawImage(image, 0, 0);
    byId('screen').style.setProperty('--aspect', image.width / image.height);
    const size = [Number(header('Width')), Number(header('Height'))];
    shown = { stamp: header('Stamp'), size, at: performance.now() };
    showNotice();
  }
  image.close();
}

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

async function showStatus() {
  let status = { state: 'not known', facts: {}, motion: 'none', problems: [] };
  try {
    status = await (await ask('status')).json();
    failure = '';
  } finally {
    byId('state').textContent = byId('state').dataset.state = status.state;
    byId('facts').replaceChildren(...Object.entries(status.facts).flatMap(
      ([label, value]) => [element('dt', label), element('dd', value)]));
    byId('motion').textContent = status.motion;
    byId('help').hidden = status.motion === 'none';
    byId('problems').replaceChildren(...status.problems.map((text) => element('li', text)));
    showNotice();
  }
}

// Pixel (0, 0) is the centre of the top left pixel.
function select(places) {
  const points = places.map((place) => place.map((share, axis) => share * shown.size[axis] - 0.5));
  const body = JSON.stringify({ stamp: places.length ? shown.stamp : '0', points });
  const headers = { 'Content-Type': 'application/json' };
  ask('select', {}, { method: 'POST', headers, body }).catch(noteFailure);
}

function placeOf(event) {
  const { left, top, width, height } = canvas.getBoundingClientRect();
  const shares = [(event.clientX - left) / width, (event.clientY - top) / height];
  return shares.map((share) => Math.min(Math.max(share, 0), 1));
}

function corners(event) {
  const end = placeOf(event);
  return [Math.min, Math.max].map((pick) => end.map((share, axis) => pick(share, start[axis])));
}

function endDrag() {
  start = null;
  byId('box').hidden = true;
}

canvas.addEventListener('pointerdown', (event) => {
  if (!shown || event.button || !event.isPrimary) return;
  start = placeOf(event);
  canvas.setPointerCapture(event.pointerId);
});

canvas.addEventListener('pointermove', (event) => {
  if (!start || !event.isPrimary) return;
  const [[left, top], [right, bottom]] = corners(event);
  byId('box').style.inset = [top, 1 - right, 1 - bottom, left].map((v) => `${100 * v}%`).join(' ');
  byId('box').hidden = false;
});

canvas.addEventListener('pointerup', (event) => {
  if (!start || !event.isPrimary) return;
  const [low, high] = corners(event);
  const sides = [(high[0] - low[0]) * canvas.clientWidth, (high[1] - low[1]) * canvas.clientHeight];
  select(Math.max(...sides) < CLICK_PIXELS ? [start] : [low, high]);
  endDrag();
});

canvas.addEventListener('pointercancel', endDrag);
byId('release').addEventListener('click', () => select([]));
repeat(showFrame, 0);
repeat(showStatus, 400);
