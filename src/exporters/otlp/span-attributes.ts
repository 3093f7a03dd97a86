import type { ByteWriter } from '../encoding/byte-writer';
import type { AttributeCache } from './repeated-fields';

/** Where one span's attributes stand in the writer. */
interface Written {
  entries: readonly unknown[];
  count: number;
  /** The start of each attribute, and the end of the last. */
  offsets: number[];
  /** The other array, to be filled by the next span. */
  spare: number[];
}

/**
 * A library's spans mostly have the same attributes in the same order, and few values change. Each run of attributes
 * that the writer's last span had too is copied from there in one move.
 */
export class SpanAttributes {
  constructor(private readonly cache: AttributeCache) {}

  /** `entries` holds `count` keys and values in turn, and does not change any more. */
  write(writer: ByteWriter, entries: readonly unknown[], count: number): void {
    const last = (writer.note ??= { entries, count: 0, offsets: [], spare: [] }) as Written;
    const { entries: before, offsets: from, spare: offsets } = last;
    const shared = Math.min(count, last.count);
    for (let index = 0; index < count;) {
      const first = index;
      const shift = index < shared ? writer.length - from[first] : 0;
      while (
        index < shared &&
        entries[2 * index] === before[2 * index] &&
        entries[2 * index + 1] === before[2 * index + 1]
      ) {
        offsets[index] = from[index++] + shift;
      }
      if (index > first) writer.repeat(from[first], from[index]);
      if (index === count) break;
      offsets[index] = writer.length;
      this.cache.write(writer, entries[2 * index] as string, entries[2 * index + 1]);
      index++;
    }
    offsets[count] = writer.length;
    last.entries = entries;
    last.count = count;
    last.offsets = offsets;
    last.spare = from;
  }
}
