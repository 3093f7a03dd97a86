import { AsyncResource } from 'node:async_hooks';
import { warn, warnThrown } from '../support/warnings';
import { showValue } from '../support/text';

export interface IdGenerator {
  generateTraceId(): string;
  generateSpanId(): string;
  /** True if the last 7 bytes of every trace id are random. New traces then carry the W3C random flag. */
  readonly randomTraceIds?: boolean;
}

export const NO_TRACE_ID = '00000000000000000000000000000000';
export const NO_SPAN_ID = '0000000000000000';

const TRACE_ID = /^[0-9a-f]{32}$/i;
const SPAN_ID = /^[0-9a-f]{16}$/i;

export function isTraceId(id: unknown): id is string {
  return typeof id === 'string' && TRACE_ID.test(id) && id !== NO_TRACE_ID;
}

export function isSpanId(id: unknown): id is string {
  return typeof id === 'string' && SPAN_ID.test(id) && id !== NO_SPAN_ID;
}

/** A 64-bit trace id without its padding, as B3 and Zipkin write it. */
export function shortestTraceId(traceId: string): string {
  return traceId.startsWith(NO_SPAN_ID) ? traceId.slice(16) : traceId;
}

// An id is a slice that keeps its hex string alive, so the strings are much smaller than the pool of bytes.
const BYTES_PER_STRING = 512;
const pool = Buffer.allocUnsafeSlow(32 * BYTES_PER_STRING);
const poolView = new DataView(pool.buffer, pool.byteOffset, pool.length);
let poolOffset = pool.length;

/** A part of the pool as hex, and the last ids cut from it. Each part has a new one, as a store in an old object is dear. */
class IdSupply {
  used = 0;
  traceId = '';
  traceOffset = 0;
  spanId = '';
  spanOffset = 0;

  constructor(readonly hex: string) {}

  take(length: number): string {
    return this.hex.slice(this.used, (this.used += length));
  }

  /** Where in the pool the next id's bytes are. */
  get offset(): number {
    return poolOffset - BYTES_PER_STRING + (this.used >> 1);
  }
}

let supply = new IdSupply('');

// Next.js fails a page that reads random bytes while it is prerendered, which it tells by the async context.
const fillPool = AsyncResource.bind(() =>
  (require('node:crypto') as typeof import('node:crypto')).randomFillSync(pool),
);

function refillPool(): void {
  fillPool();
  poolOffset = 0;
  // Every id is made of whole 8-byte words, so this rules out the all-zero id.
  for (let word = 0; word < pool.length; word += 8) {
    if ((poolView.getInt32(word) | poolView.getInt32(word + 4)) === 0) pool[word] = 1;
  }
}

function newSupply(): IdSupply {
  if (poolOffset === pool.length) refillPool();
  return (supply = new IdSupply(pool.toString('hex', poolOffset, (poolOffset += BYTES_PER_STRING))));
}

function supplyOf(length: number): IdSupply {
  return supply.used + length > supply.hex.length ? newSupply() : supply;
}

/** The four words of a trace id, XORed. For the latest of ours they are read from its bytes, which is far quicker. */
export function foldTraceId(traceId: string): number {
  let folded = 0;
  if (traceId === supply.traceId) {
    for (let index = 0; index < 4; index++) folded ^= traceIdWord(index);
    return folded >>> 0;
  }
  for (let index = 0; index < 32; index++) {
    const code = traceId.charCodeAt(index);
    const digit = (code & 0xf) + 9 * (code >> 6);
    folded ^= digit << (28 - 4 * (index & 7));
  }
  return folded >>> 0;
}

/** A trace id and its bytes, in four words. */
export type TraceIdBytes = readonly [id: string, number, number, number, number];

/** Undefined unless it is the latest of ours. */
export function bytesOfTraceId(traceId: string): TraceIdBytes | undefined {
  return traceId === supply.traceId
    ? [traceId, traceIdWord(0), traceIdWord(1), traceIdWord(2), traceIdWord(3)]
    : undefined;
}

function traceIdWord(index: number): number {
  return poolView.getInt32(supply.traceOffset + 4 * index);
}

/** The last span id made here, while its bytes can still be read. */
export function latestSpanId(): string {
  return supply.spanId;
}

/** The first or second half of the bytes of `latestSpanId`. */
export function spanIdWord(index: 0 | 1): number {
  return poolView.getInt32(supply.spanOffset + 4 * index, true);
}

/** The default: 128-bit trace ids and 64-bit span ids from the system's secure random source. */
export class RandomIdGenerator implements IdGenerator {
  readonly randomTraceIds: boolean = true;

  generateTraceId(): string {
    const from = supplyOf(32);
    from.traceOffset = from.offset;
    return (from.traceId = from.take(32));
  }

  generateSpanId(): string {
    const from = supplyOf(16);
    from.spanOffset = from.offset;
    return (from.spanId = from.take(16));
  }
}

/** 64-bit trace ids for old Zipkin fleets: padded with zeros here, and sent without them in B3 and to Zipkin. */
export class Random64BitIdGenerator extends RandomIdGenerator {
  override generateTraceId(): string {
    return NO_SPAN_ID + supplyOf(16).take(16);
  }
}

export const randomIds: IdGenerator = new RandomIdGenerator();

/** A user's generator, with a random id wherever it throws or gives an invalid one. */
export function guardIdGenerator(generator: IdGenerator): IdGenerator {
  const generate = (method: 'generateTraceId' | 'generateSpanId', isValid: (id: unknown) => boolean): string => {
    try {
      const id = generator[method]();
      if (isValid(id)) return id.toLowerCase();
      warn(method, `idGenerator.${method} gave the invalid id ${showValue(id)}; a random one is used`);
    } catch (error) {
      warnThrown(`idGenerator.${method}`, error);
    }
    return randomIds[method]();
  };
  return {
    randomTraceIds: generator.randomTraceIds === true,
    generateTraceId: () => generate('generateTraceId', isTraceId),
    generateSpanId: () => generate('generateSpanId', isSpanId),
  };
}
