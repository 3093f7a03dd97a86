const INITIAL_BYTES = 1024;
/** A buffer that one huge span made larger than this is let go. */
const MAX_KEPT_BYTES = 2 * 1024 * 1024;

/** A growing buffer. Encoders call `reserve`, then write to `bytes` or `view` and move `length`. */
export class ByteWriter {
  bytes!: Buffer;
  view!: DataView;
  length = 0;
  private capacity = 0;
  /** An encoder's note of where it wrote something. It is forgotten when those bytes move or go. */
  note: unknown = undefined;

  constructor() {
    this.allocate(INITIAL_BYTES);
  }

  reserve(count: number): void {
    if (this.length + count > this.capacity) this.grow(count);
  }

  /** Appends UTF-8. A lone surrogate becomes U+FFFD. */
  text(text: string): void {
    this.reserve(text.length > 1024 ? Buffer.byteLength(text) : 3 * text.length);
    this.length += this.bytes.write(text, this.length);
  }

  raw(data: Uint8Array): void {
    this.reserve(data.length);
    this.bytes.set(data, this.length);
    this.length += data.length;
  }

  /** Appends the first `size` bytes of what `readWords` took. For a few bytes this beats a call into the runtime. */
  words(words: Int32Array, size: number): void {
    this.reserve(size + 4);
    const { view, length } = this;
    for (let index = 0; index < words.length; index++) view.setInt32(length + 4 * index, words[index], true);
    this.length = length + size;
  }

  /** Fills `words` with what was written from `start` on. */
  readWords(start: number, words: Int32Array): void {
    this.reserve(4);
    for (let index = 0; index < words.length; index++) words[index] = this.view.getInt32(start + 4 * index, true);
  }

  /** Appends a part of what was written. */
  repeat(start: number, end: number): void {
    this.reserve(end - start);
    this.bytes.copyWithin(this.length, start, end);
    this.length += end - start;
  }

  /** Takes back what was written from `length` on. */
  truncate(length: number): void {
    this.length = length;
    this.note = undefined;
  }

  /** A copy of what was written. */
  toBuffer(): Buffer {
    return Buffer.from(this.bytes.subarray(0, this.length));
  }

  clear(): void {
    this.truncate(0);
    if (this.bytes.length > MAX_KEPT_BYTES) this.allocate(INITIAL_BYTES);
  }

  private grow(count: number): void {
    const old = this.bytes;
    this.allocate(Math.max(2 * old.length, this.length + count));
    old.copy(this.bytes, 0, 0, this.length);
  }

  private allocate(size: number): void {
    this.capacity = size;
    this.bytes = Buffer.allocUnsafeSlow(size);
    this.view = new DataView(this.bytes.buffer, this.bytes.byteOffset, size);
  }
}
