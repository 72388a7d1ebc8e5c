// The listening section of a page. A sound is convolved live with the responses nearest to the dragged source, or else
// recorded clips play side by side. Every change is a crossfade, so the sound never stops.
//
// The data is {rate, sets: [{frames, scale, samples, directions}]}. `samples` is base 64 of 16-bit integers, as
// [directions, 2 ears, frames]. `directions` holds pairs of azimuth and elevation in degrees; a clip has none.

const FADE_SECONDS = 0.04;
const LEAD_SECONDS = 0.03; // before a fade, in which a new convolver fills with sound
const NOISE_SECONDS = 2;
const NOISE_RMS = 0.05;
const BURSTS_PER_SECOND = 4;
const DIAL_RADIUS = 85;
const KEY_DEGREES = 5;
const METER_FLOOR_DB = -60;
const DEGREE = Math.PI / 180;

const player = document.querySelector('.player');
const part = (selector) => player.querySelector(selector);
const {rate, sets} = JSON.parse(part('script').textContent);
const areClips = !sets[0].directions;
const source = {
    azimuth : 30,
    elevation : 0
};                   // anticlockwise from the front, so 90 is on the left
let audio = null;    // the graph, while it plays
let ownSound = null; // the reader's file

/** @return {number[]} x forward, y left, z up */
function unitVector(azimuth, elevation) {
    const radius = Math.cos(elevation * DEGREE);
    return [ radius * Math.cos(azimuth * DEGREE), radius * Math.sin(azimuth * DEGREE), Math.sin(elevation * DEGREE) ];
}

/** @return {number} the index of the set's direction that is nearest to the source */
function nearestDirection(set) {
    const [x, y, z] = unitVector(source.azimuth, source.elevation);
    set.vectors ??= set.directions.map(([ azimuth, elevation ]) => unitVector(azimuth, elevation));
    const cosines = set.vectors.map((vector) => vector[0] * x + vector[1] * y + vector[2] * z);
    return cosines.indexOf(Math.max(...cosines));
}

/** @return {AudioBuffer} both ears of one direction, or of the clip */
function stereoBuffer(set, index) {
    set.integers ??= new Int16Array(Uint8Array.from(atob(set.samples), (letter) => letter.charCodeAt(0)).buffer);
    const buffer = new AudioBuffer({numberOfChannels : 2, length : set.frames, sampleRate : rate});
    for (const ear of [0, 1]) {
        const start = (2 * index + ear) * set.frames;
        const integers = set.integers.subarray(start, start + set.frames);
        buffer.copyToChannel(Float32Array.from(integers, (value) => value * set.scale), ear);
    }
    return buffer;
}

/** @return {AudioBuffer} the samples at the level of the noise */
function monoBuffer(samples) {
    const rms = Math.sqrt(samples.reduce((sum, value) => sum + value * value, 0) / samples.length);
    const buffer = new AudioBuffer({length : samples.length, sampleRate : rate});
    buffer.copyToChannel(samples.map((value) => value * NOISE_RMS / (rms || 1)), 0);
    return buffer;
}

/** @return {AudioBuffer} noise that falls by about 3 dB an octave, as the sum of three low-passed copies */
function noiseBuffer(inBursts) {
    let low = 0;
    let middle = 0;
    return monoBuffer(new Float32Array(NOISE_SECONDS * rate).map((_, n) => {
        const white = Math.random() - 0.5;
        const phase = n * BURSTS_PER_SECOND / rate % 1;
        low += 0.03 * (white - low);
        middle += 0.3 * (white - middle);
        const envelope = inBursts ? Math.min(Math.max(8 * Math.sin(1.3 * Math.PI * phase), 0), 1) : 1;
        return (3 * low + middle + 0.4 * white) * envelope;
    }));
}

function startLoop(buffer, when) {
    const loop = new AudioBufferSourceNode(audio.context, {buffer, loop : true});
    loop.start(when);
    return loop;
}

function changeSound() {
    if (!audio || areClips) return;
    const kind = part('select').value;
    audio.loop?.stop();
    audio.loop = startLoop(kind === 'own' && ownSound ? ownSound : noiseBuffer(kind !== 'steady'), 0);
    audio.loop.connect(audio.input);
}

/** Fades over to what is now chosen. A change during a fade waits for its end. */
function crossfade() {
    if (!audio || audio.fading) return;
    const graph = audio;
    const chosen = Number(part('input[type=radio]:checked').value);
    const direction = areClips ? 0 : nearestDirection(sets[chosen]);
    const old = graph.voice;
    if (old?.chosen === chosen && old.direction === direction) return;
    const gain = new GainNode(graph.context, {gain : 0});
    const voice = {chosen, direction, gain, from : areClips ? graph.clips[chosen] : graph.input, to : gain};
    if (!areClips) {
        const buffer = stereoBuffer(sets[chosen], direction);
        voice.to = new ConvolverNode(graph.context, {buffer, disableNormalization : true});
        voice.to.connect(gain);
    }
    voice.from.connect(voice.to);
    gain.connect(graph.output);
    const start = graph.context.currentTime + LEAD_SECONDS;
    gain.gain.setValueAtTime(0, start).linearRampToValueAtTime(1, start + FADE_SECONDS);
    old?.gain.gain.setValueAtTime(1, start).linearRampToValueAtTime(0, start + FADE_SECONDS);
    graph.voice = voice;
    graph.fading = true;
    // A timer may run ahead of the audio's clock, so the end of a silent source marks the end of the fade.
    const clock = new ConstantSourceNode(graph.context, {offset : 0});
    clock.connect(graph.output);
    clock.onended = () => {
        old?.from.disconnect(old.to);
        old?.gain.disconnect();
        clock.disconnect();
        graph.fading = false;
        crossfade();
    };
    clock.start();
    clock.stop(start + FADE_SECONDS);
}

function showLevels() {
    player.querySelectorAll('meter').forEach((meter, ear) => {
        const samples = new Float32Array(audio ? audio.analysers[ear].fftSize : 1);
        audio?.analysers[ear].getFloatTimeDomainData(samples);
        const power = samples.reduce((sum, value) => sum + value * value, 0) / samples.length;
        meter.value = Math.max(10 * Math.log10(power), METER_FLOOR_DB);
    });
    if (audio) requestAnimationFrame(showLevels);
}

function play() {
    window.stop(); // calls off the reload of a running training's page, which would cut the sound
    const context = new AudioContext({sampleRate : rate});
    const splitter = new ChannelSplitterNode(context, {numberOfOutputs : 2});
    const analysers = [ 0, 1 ].map(() => new AnalyserNode(context, {fftSize : 16384}));
    audio = {context, analysers, input : new GainNode(context), output : new GainNode(context)};
    audio.output.connect(context.destination);
    audio.output.connect(splitter);
    analysers.forEach((analyser, ear) => splitter.connect(analyser, ear));
    if (areClips) {
        const buffers = sets.map((set) => stereoBuffer(set, 0));
        const start = context.currentTime + LEAD_SECONDS;
        audio.clips = buffers.map((buffer) => startLoop(buffer, start));
        // A source that leads nowhere may stand still, and the clips must stay in step.
        const mute = new GainNode(context, {gain : 0});
        audio.clips.forEach((clip) => clip.connect(mute).connect(audio.output));
    }
    changeSound();
    crossfade();
    showLevels();
}

function stop() {
    audio.context.close();
    audio = null;
    if (document.querySelector('meta[http-equiv=refresh]')) location.reload();
}

function showSource() {
    const [forward, left] = unitVector(source.azimuth, 0);
    const [outward, , up] = unitVector(0, source.elevation);
    const side = source.azimuth % 180 === 0 ? '' : source.azimuth > 0 ? ' left' : ' right';
    for (const [name, x, y, text] of [[ 'azimuth', -left, -forward, `azimuth ${Math.abs(source.azimuth)}°${side}` ],
                                      [ 'elevation', outward, -up, `elevation ${source.elevation}°` ]]) {
        part(`.${name} .source`).setAttribute('transform', `translate(${DIAL_RADIUS * x} ${DIAL_RADIUS * y})`);
        part(`.${name} .angle`).textContent = text;
        part(`.${name}`).setAttribute('aria-valuenow', source[name]);
    }
}

function moveSource(name, degrees) {
    const whole = Math.round(degrees);
    source[name] = name === 'azimuth' ? (whole + 540) % 360 - 180 : Math.min(Math.max(whole, -90), 90);
    showSource();
    crossfade();
}

/** `angleAt` takes a point of the dial's own picture, whose y points down, to radians. */
function connectDial(name, angleAt, keys) {
    const dial = part(`.${name}`);
    const follow = (event) => {
        const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(dial.getScreenCTM().inverse());
        moveSource(name, angleAt(point) / DEGREE);
    };
    dial.onpointerdown = (event) => {
        dial.setPointerCapture(event.pointerId);
        follow(event);
    };
    dial.onpointermove = (event) => dial.hasPointerCapture(event.pointerId) && follow(event);
    dial.onkeydown = (event) => {
        if (!keys[event.key]) return;
        event.preventDefault();
        moveSource(name, source[name] + keys[event.key] * KEY_DEGREES);
    };
}

async function loadOwnSound(file) {
    try {
        const decoded = await new OfflineAudioContext(1, 1, rate).decodeAudioData(await file.arrayBuffer());
        const channels = Array.from({length : decoded.numberOfChannels}, (_, index) => decoded.getChannelData(index));
        ownSound = monoBuffer(channels[0].map((_, n) => channels.reduce((sum, channel) => sum + channel[n], 0)));
        part('output').textContent = '';
    } catch {
        part('output').textContent = `This browser cannot play ${file.name}.`;
    }
    changeSound();
}

part('button').onclick = () => {
    (audio ? stop : play)();
    part('button').textContent = audio ? 'Stop' : 'Play';
};
part('fieldset').onchange = crossfade;
if (!areClips) {
    connectDial('azimuth', ({x, y}) => Math.atan2(-x, -y), {ArrowLeft : 1, ArrowRight : -1});
    connectDial('elevation', ({x, y}) => Math.atan2(-y, Math.abs(x)), {ArrowUp : 1, ArrowDown : -1});
    part('select').onchange = () => {
        part('input[type=file]').hidden = part('select').value !== 'own';
        changeSound();
    };
    part('input[type=file]').onchange = (event) => event.target.files[0] && loadOwnSound(event.target.files[0]);
    showSource();
}
