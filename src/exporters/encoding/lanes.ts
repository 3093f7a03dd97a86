import type { ReadableSpan } from '../../spans/types';
import { ByteWriter } from './byte-writer';

/** What the lanes of one batch leave for the next. */
const MAX_KEPT_BYTES = 2 * 1024 * 1024;

/** The spans of one resource and scope while their batch is open. They lie side by side, as they will be sent. */
export class Lane {
  private readonly writer = new ByteWriter();
  /** Off the heap, so that it survives no young collection. */
  private sizes = new Uint32Array(32);
  private count = 0;

  get length(): number {
    return this.writer.length;
  }

  get capacity(): number {
    return this.writer.bytes.length + this.sizes.byteLength;
  }

  /** The span's size, or undefined if that is more than `room`. Then, or if it throws, the lane is as it was. */
  add(
    format: { writeSpan(writer: ByteWriter, span: ReadableSpan): void },
    span: ReadableSpan,
    room: number,
  ): number | undefined {
    const { writer } = this;
    const start = writer.length;
    let isAdded = false;
    try {
      format.writeSpan(writer, span);
      isAdded = writer.length - start <= room;
    } finally {
      if (!isAdded) writer.truncate(start);
    }
    if (!isAdded) return undefined;
    if (this.count === this.sizes.length) this.growSizes();
    return (this.sizes[this.count++] = writer.length - start);
  }

  /** Returns the size of each span. */
  emptyInto(data: Buffer): Uint32Array {
    const sizes = this.sizes.slice(0, this.count);
    this.writer.bytes.copy(data, 0, 0, this.length);
    this.writer.truncate(0);
    this.count = 0;
    return sizes;
  }

  private growSizes(): void {
    const { sizes } = this;
    this.sizes = new Uint32Array(2 * sizes.length);
    this.sizes.set(sizes);
  }
}

/** Lanes are used again, because growing a buffer costs more than filling it. */
export class LanePool {
  private lanes: Lane[] = [];
  private taken = 0;

  /** The same empty lane, until it is taken. */
  next(): Lane {
    return (this.lanes[this.taken] ??= new Lane());
  }

  takeNext(): void {
    this.taken++;
  }

  /** Call it when all are empty again. */
  releaseAll(): void {
    let kept = 0;
    this.lanes = this.lanes.filter(({ capacity }) => (kept += capacity) <= MAX_KEPT_BYTES);
    this.taken = 0;
  }
}
