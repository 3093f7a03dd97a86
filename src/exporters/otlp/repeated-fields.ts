// Most of what a span holds was in an earlier one too. Copying its bytes four at a time is several times faster than
// encoding it again character by character.
import { detach } from '../../support/text';
import type { ByteWriter } from '../encoding/byte-writer';
import { closeField, openField, writeId, writeKey, writeString, writeValue } from './protobuf-fields';

const MAX_ENTRIES = 500;
const MAX_TEXT_LENGTH = 200;
/** A key whose value keeps changing pays for remembering only this seldom. */
const MISSES_BEFORE_RELEARNING = 256;
const NOTHING = Symbol('nothing');

/** Bytes that were written once. */
class Snippet {
  private readonly size: number;
  private readonly words: Int32Array;

  /** Takes what the writer has from `start` on. */
  constructor(writer: ByteWriter, start: number) {
    this.size = writer.length - start;
    this.words = new Int32Array(Math.ceil(this.size / 4));
    writer.readWords(start, this.words);
  }

  /** Takes other bytes of the same length. */
  retake(writer: ByteWriter, start: number): void {
    writer.readWords(start, this.words);
  }

  writeTo(writer: ByteWriter): void {
    writer.words(this.words, this.size);
  }
}

/** Spans that end one after another mostly share their trace and their parent. */
export class RepeatedId {
  private hex = '';
  private snippet: Snippet | undefined;

  constructor(
    private readonly tag: number,
    private readonly size: number,
  ) {}

  write(writer: ByteWriter, hex: string): void {
    if (hex === this.hex && this.snippet) return this.snippet.writeTo(writer);
    const start = writer.length;
    writeId(writer, this.tag, hex, this.size);
    if (this.snippet) this.snippet.retake(writer, start);
    else this.snippet = new Snippet(writer, start);
    this.hex = hex;
  }
}

/** The first names that it meets. */
export class NameCache {
  private readonly byName = new Map<string, Snippet>();

  constructor(private readonly tag: number) {}

  write(writer: ByteWriter, name: string): void {
    const known = name.length <= MAX_TEXT_LENGTH ? this.byName.get(name) : null;
    if (known) return known.writeTo(writer);
    const start = writer.length;
    writeString(writer, this.tag, name);
    if (known === undefined && this.byName.size < MAX_ENTRIES)
      this.byName.set(detach(name), new Snippet(writer, start));
  }
}

interface KnownKey {
  readonly key: Snippet;
  value: unknown;
  whole: Snippet | undefined;
  misses: number;
}

/** The first keys that it meets, each with one recent value: a method, a host, a statement. */
export class AttributeCache {
  private readonly byKey = new Map<string, KnownKey>();

  constructor(private readonly tag: number) {}

  write(writer: ByteWriter, key: string, value: unknown): void {
    const known = this.byKey.get(key);
    if (known !== undefined && known.value === value) return known.whole?.writeTo(writer);
    const start = writer.length;
    const content = openField(writer, this.tag);
    if (known) known.key.writeTo(writer);
    else this.writeNewKey(writer, key);
    writeValue(writer, value);
    closeField(writer, content);
    if (!known || known.misses++ % MISSES_BEFORE_RELEARNING !== 0) return;
    if (typeof value === 'object' || (typeof value === 'string' && value.length > MAX_TEXT_LENGTH)) return;
    known.value = typeof value === 'string' ? detach(value) : value;
    known.whole = new Snippet(writer, start);
  }

  private writeNewKey(writer: ByteWriter, key: string): void {
    const start = writer.length;
    writeKey(writer, key);
    if (this.byKey.size >= MAX_ENTRIES || key.length > MAX_TEXT_LENGTH) return;
    this.byKey.set(detach(key), { key: new Snippet(writer, start), value: NOTHING, whole: undefined, misses: 0 });
  }
}
