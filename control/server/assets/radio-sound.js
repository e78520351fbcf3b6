// The console's loudspeaker and microphone: A-law both ways, and its own signals.

const RATE = 8000;
/** Audio waits this many seconds, to even out the network, and is dropped when it would wait for longer than that. */
const [DELAY, LONGEST_DELAY] = [0.08, 0.8];
/** An emergency is heard however far the volume is turned down. */
const LEAST_ALARM = 0.5;

/** Each signal's tones: hertz, and the start and length in seconds. */
const SIGNALS = {
  ring: "880 0 .18, 1100 .24 .18",
  emergency: "1400 0 .5, 1050 .6 .5",
  group: "660 0 3",
  refused: "220 0 .4",
  warning: "880 0 .15",
  connected: "990 0 .07, 1320 .09 .07",
  lost: "330 0 .5",
};

/** @param {number} byte */
function expand(byte) {
  const code = byte ^ 0x55;
  const [segment, step] = [(code >> 4) & 7, code & 15];
  const magnitude = segment ? (step * 16 + 264) << (segment - 1) : step * 16 + 8;
  return (byte & 0x80 ? magnitude : -magnitude) / 32768;
}

/** @param {number} sample */
function compress(sample) {
  const magnitude = Math.min(32767, Math.floor(Math.abs(sample) * 32768));
  const segment = Math.max(0, 24 - Math.clz32(magnitude));
  const step = (magnitude >> Math.max(4, segment + 3)) & 15;
  return ((sample < 0 ? 0 : 0x80) | (segment << 4) | step) ^ 0x55;
}

export class Speaker {
  context = new AudioContext({ sampleRate: RATE });
  #volume = new GainNode(this.context);
  /** When what was played last ends. */
  #until = 0;

  constructor() {
    this.#volume.connect(this.context.destination);
  }

  /** @param {number} step From 0 to 10, of which 7 leaves the level as it is. */
  setVolume(step) {
    this.#volume.gain.value = step && 10 ** ((step - 7) / 6);
  }

  /** @param {Uint8Array} bytes */
  play(bytes) {
    const now = this.context.currentTime;
    if (this.context.state !== "running" || this.#until > now + LONGEST_DELAY) return;
    const buffer = new AudioBuffer({ length: bytes.length, sampleRate: RATE });
    buffer.copyToChannel(Float32Array.from(bytes, expand), 0);
    const source = new AudioBufferSourceNode(this.context, { buffer });
    const start = this.#until > now ? this.#until : Math.round((now + DELAY) * RATE) / RATE;
    source.connect(this.#volume);
    source.start(start);
    this.#until = start + buffer.duration;
  }

  /** @param {keyof typeof SIGNALS} name */
  signal(name) {
    if (this.context.state !== "running") return;
    const level = 0.25 * Math.max(this.#volume.gain.value, name === "emergency" ? LEAST_ALARM : 0);
    for (const tone of SIGNALS[name].split(", ")) {
      const [frequency = 0, offset = 0, length = 0] = tone.split(" ").map(Number);
      const start = this.context.currentTime + offset;
      const envelope = new GainNode(this.context, { gain: 0 });
      envelope.gain.setTargetAtTime(level, start, 0.004);
      envelope.gain.setTargetAtTime(0, start + length, 0.004);
      const oscillator = new OscillatorNode(this.context, { frequency });
      oscillator.connect(envelope).connect(this.context.destination);
      oscillator.start(start);
      oscillator.stop(start + length + 0.05);
    }
  }
}

/**
 * Opens the microphone. Its context runs at the device's rate, since not every browser converts.
 * @param {string} worklet The address of radio-microphone.js.
 * @param {(frame: Uint8Array<ArrayBuffer>, peak: number) => void} hear Gets 20 ms of A-law at a time.
 * @param {() => void} lose Is called if the device goes away.
 */
export async function openMicrophone(worklet, hear, lose) {
  const audio = { channelCount: 1, echoCancellation: true, autoGainControl: true, noiseSuppression: false };
  const stream = await navigator.mediaDevices.getUserMedia({ audio });
  const context = new AudioContext();
  await context.audioWorklet.addModule(worklet);
  const frames = new AudioWorkletNode(context, "frames", { channelCount: 1, channelCountMode: "explicit" });
  frames.port.onmessage = (/** @type {MessageEvent<Float32Array>} */ { data }) =>
    hear(Uint8Array.from(data, compress), Math.max(...data));
  /** @type {AudioNode} */
  let node = context.createMediaStreamSource(stream);
  // A Butterworth filter of the sixth order. The quality of its parts is in decibels.
  for (const Q of [-5.72, -3.01, 5.72]) node = node.connect(new BiquadFilterNode(context, { frequency: 3300, Q }));
  node.connect(frames).connect(context.destination);
  stream.getTracks()[0]?.addEventListener("ended", () => context.close().then(lose));
  return context;
}
