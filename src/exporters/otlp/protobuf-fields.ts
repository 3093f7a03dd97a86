import { types } from 'node:util';
import { toText } from '../../support/text';
import type { ByteWriter } from '../encoding/byte-writer';
import { ARRAY_NESTING, MAP_NESTING, VALUE_NESTING_BUDGET, isInt64 } from './model';

// A tag is the field's number times 8 plus its wire type: 0 varint, 1 fixed64, 2 length-delimited, 5 fixed32.
const KEY_VALUE = { key: 0x0a, value: 0x12 } as const;
const ANY_VALUE = { string: 0x0a, bool: 0x10, int: 0x18, double: 0x21, array: 0x2a, map: 0x32, bytes: 0x3a } as const;
const LIST_ITEM = 0x0a;

const MAX_VARINT_BYTES = 10;
/** Up to here a loop in JavaScript beats a call into the runtime. */
const SHORT_TEXT_LENGTH = 64;

const HEX_VALUES = Uint8Array.from({ length: 128 }, (_, code) => parseInt(String.fromCharCode(code), 16));

function varintSize(value: number): number {
  let size = 1;
  for (let rest = value; rest > 0x7f; rest = Math.floor(rest / 0x80)) size++;
  return size;
}

/** Returns the offset after it. */
function putVarint(bytes: Buffer, offset: number, value: number): number {
  for (; value > 0x7fffffff; value = Math.floor(value / 0x80)) bytes[offset++] = (value % 0x80) | 0x80;
  let rest = value | 0;
  for (; rest > 0x7f; rest >>= 7) bytes[offset++] = rest | 0x80;
  bytes[offset] = rest;
  return offset + 1;
}

/** False if the text is not all ASCII, and so was written wrongly. */
function putAscii(bytes: Buffer, offset: number, text: string): boolean {
  let allBits = 0;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    allBits |= code;
    bytes[offset + index] = code;
  }
  return allBits < 0x80;
}

export function writeVarint(writer: ByteWriter, tag: number, value: number): void {
  writer.reserve(1 + MAX_VARINT_BYTES);
  writer.bytes[writer.length] = tag;
  writer.length = putVarint(writer.bytes, writer.length + 1, value);
}

/** Begins a field whose length is not yet known, leaving `lengthBytes` for it. Returns where its content starts. */
export function openField(writer: ByteWriter, tag: number, lengthBytes = 1): number {
  writer.reserve(1 + lengthBytes);
  writer.bytes[writer.length] = tag;
  return (writer.length += 1 + lengthBytes);
}

/** Fills in the length, and moves the content if the guess at `openField` was wrong. */
export function closeField(writer: ByteWriter, start: number, lengthBytes = 1): void {
  const size = writer.length - start;
  const shift = (size < 0x80 ? 1 : size < 0x4000 ? 2 : varintSize(size)) - lengthBytes;
  if (shift !== 0) {
    writer.reserve(MAX_VARINT_BYTES);
    writer.bytes.copyWithin(start + shift, start, writer.length);
    writer.length += shift;
  }
  putVarint(writer.bytes, start - lengthBytes, size);
}

export function writeString(writer: ByteWriter, tag: number, text: string): void {
  if (text.length <= SHORT_TEXT_LENGTH) {
    writer.reserve(2 + text.length);
    const { bytes, length } = writer;
    bytes[length] = tag;
    bytes[length + 1] = text.length;
    if (putAscii(bytes, length + 2, text)) {
      writer.length = length + 2 + text.length;
      return;
    }
  }
  const lengthBytes = varintSize(text.length);
  const start = openField(writer, tag, lengthBytes);
  writer.text(text);
  closeField(writer, start, lengthBytes);
}

/** Writes an id as `size` bytes. */
export function writeId(writer: ByteWriter, tag: number, hex: string, size: number): void {
  writer.reserve(2 + size);
  const { bytes } = writer;
  const digits = hex.length === 2 * size ? hex : hex.padStart(2 * size, '0');
  let offset = writer.length;
  bytes[offset++] = tag;
  bytes[offset++] = size;
  for (let index = 0; index < 2 * size; index += 2) {
    bytes[offset++] =
      (HEX_VALUES[digits.charCodeAt(index) & 0x7f] << 4) | HEX_VALUES[digits.charCodeAt(index + 1) & 0x7f];
  }
  writer.length = offset;
}

/** Nanoseconds as a fixed64, without BigInt. The low word is exact; the high word is rounded from a close double. */
export function putTime(view: DataView, offset: number, tag: number, seconds: number, nanos: number): void {
  // 2 ** 32 drops out. Without it the sum fits 32 bits in some seconds only, and V8 discards the code that relied on that.
  const low = (2 ** 32 + Math.imul(seconds, 1e9) + nanos) >>> 0;
  view.setInt8(offset, tag);
  view.setInt32(offset + 1, low | 0, true);
  view.setInt32(offset + 5, ((seconds * 1e9 + nanos - low) / 2 ** 32 + 0.5) | 0, true);
}

export function writeTime(writer: ByteWriter, tag: number, seconds: number, nanos: number): void {
  writer.reserve(9);
  putTime(writer.view, writer.length, tag, seconds, nanos);
  writer.length += 9;
}

export function writeFixed32(writer: ByteWriter, tag: number, value: number): void {
  writer.reserve(5);
  writer.view.setInt8(writer.length, tag);
  writer.view.setInt32(writer.length + 1, value, true);
  writer.length += 5;
}

export function writeAttributes(writer: ByteWriter, tag: number, attributes: object | undefined, nesting = 0): void {
  if (!attributes) return;
  for (const key of Object.keys(attributes)) {
    const value = (attributes as Record<string, unknown>)[key];
    if (value !== undefined) writeKeyValue(writer, tag, key, value, nesting);
  }
}

function writeKeyValue(writer: ByteWriter, tag: number, key: string, value: unknown, nesting: number): void {
  const start = openField(writer, tag);
  writeKey(writer, key);
  writeAnyValue(writer, KEY_VALUE.value, value, nesting);
  closeField(writer, start);
}

export function writeKey(writer: ByteWriter, key: string): void {
  writeString(writer, KEY_VALUE.key, key);
}

/** The value that follows a key. */
export function writeValue(writer: ByteWriter, value: unknown): void {
  writeAnyValue(writer, KEY_VALUE.value, value, 0);
}

function writeAnyValue(writer: ByteWriter, tag: number, value: unknown, nesting: number): void {
  const start = openField(writer, tag);
  if (typeof value === 'string') writeString(writer, ANY_VALUE.string, value);
  else if (typeof value === 'number') writeNumber(writer, value);
  else if (typeof value === 'boolean') writeVarint(writer, ANY_VALUE.bool, value ? 1 : 0);
  else if (typeof value === 'object' && value !== null) writeComposite(writer, value, nesting);
  else if (value != null) writeString(writer, ANY_VALUE.string, toText(value));
  closeField(writer, start);
}

function writeNumber(writer: ByteWriter, value: number): void {
  if (value >= 0 && Number.isSafeInteger(value)) return writeVarint(writer, ANY_VALUE.int, value);
  writer.reserve(1 + MAX_VARINT_BYTES);
  const { bytes } = writer;
  if (!isInt64(value)) {
    bytes[writer.length] = ANY_VALUE.double;
    writer.view.setFloat64(writer.length + 1, value, true);
    writer.length += 9;
    return;
  }
  bytes[writer.length++] = ANY_VALUE.int;
  let rest = BigInt.asUintN(64, BigInt(value));
  for (; rest > 0x7fn; rest >>= 7n) bytes[writer.length++] = Number(rest & 0x7fn) | 0x80;
  bytes[writer.length++] = Number(rest);
}

function writeComposite(writer: ByteWriter, value: object, nesting: number): void {
  if (types.isUint8Array(value)) {
    writeVarint(writer, ANY_VALUE.bytes, value.length);
    return writer.raw(value);
  }
  if (nesting >= VALUE_NESTING_BUDGET) return;
  const start = openField(writer, Array.isArray(value) ? ANY_VALUE.array : ANY_VALUE.map);
  if (Array.isArray(value)) for (const item of value) writeAnyValue(writer, LIST_ITEM, item, nesting + ARRAY_NESTING);
  else writeAttributes(writer, LIST_ITEM, value, nesting + MAP_NESTING);
  closeField(writer, start);
}
