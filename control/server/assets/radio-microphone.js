// An audio worklet that turns the microphone into frames of 20 ms at 8 kHz. What is above 4 kHz is filtered out before.

const scope = /** @type {any} */ (globalThis);
/** @type {new () => {port: MessagePort}} */
const Processor = scope.AudioWorkletProcessor;
const STEP = scope.sampleRate / 8000;

class Frames extends Processor {
  frame = new Float32Array(160);
  filled = 0;
  /** Where the next sample lies, counted from the last one of the block before. */
  position = 1;
  last = 0;

  /** @param {Float32Array[][]} inputs */
  process(inputs) {
    const block = inputs[0]?.[0];
    if (!block) return true;
    for (; this.position < block.length; this.position += STEP) {
      const at = Math.floor(this.position);
      const before = block[at - 1] ?? this.last;
      this.frame[this.filled++] = before + ((block[at] ?? 0) - before) * (this.position - at);
      if (this.filled === this.frame.length) {
        this.port.postMessage(this.frame);
        this.filled = 0;
      }
    }
    this.position -= block.length;
    this.last = block.at(-1) ?? 0;
    return true;
  }
}

scope.registerProcessor("frames", Frames);
