import { types } from 'node:util';
import { context, type AttributeValue } from '@opentelemetry/api';
import { truncate } from '../support/text';

/** Null is an attribute value from API 1.10 on. Code written for 1.9 passes it to mean "nothing to set". */
export const KEEPS_NULL = 'attach' in context;

const MAX_DEPTH = 64;
/** Shared references can make a small object enormous as a tree. */
export const MAX_NESTED_VALUES = 100_000;

/** Assignment would take `__proto__` for the prototype. */
export function setOwn(target: Record<string, unknown>, key: string, value: unknown): void {
  if (key !== '__proto__') target[key] = value;
  else Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
}

function isPlainObject(value: object): value is Record<string, unknown> {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

class ValueCopier {
  private readonly ancestors: object[] = [];
  private valuesLeft = MAX_NESTED_VALUES;

  constructor(private readonly lengthLimit: number) {}

  copy(value: unknown): unknown {
    if (--this.valuesLeft < 0) throw new RangeError('too many values');
    switch (typeof value) {
      case 'string':
        return truncate(value, this.lengthLimit);
      case 'bigint':
        return Number.isSafeInteger(Number(value)) ? Number(value) : truncate(String(value), this.lengthLimit);
      case 'object':
        return value && this.copyObject(value);
      case 'function':
      case 'symbol':
        throw new TypeError('not data');
      default:
        return value;
    }
  }

  private copyObject(value: object): unknown {
    if (types.isUint8Array(value)) return new Uint8Array(value.subarray(0, this.lengthLimit));
    if (types.isDate(value)) return this.copy(value.toISOString());
    if (this.ancestors.includes(value)) throw new TypeError('a cycle');
    if (this.ancestors.length >= MAX_DEPTH) return null;
    this.ancestors.push(value);
    const copy = Array.isArray(value) ? Array.from(value, (item) => this.copy(item)) : this.copyRecord(value);
    this.ancestors.pop();
    return copy;
  }

  private copyRecord(value: object): Record<string, unknown> {
    if (!isPlainObject(value)) throw new TypeError('an instance of a class');
    const record = {};
    for (const key of Object.keys(value)) {
      const item = this.copy(value[key]);
      if (item !== undefined) setOwn(record, key, item);
    }
    return record;
  }
}

/** A copy that later changes by the caller cannot reach and that every exporter can write, or undefined if none can be. */
export function copyValue(value: unknown, lengthLimit: number): AttributeValue | undefined {
  try {
    return new ValueCopier(lengthLimit).copy(value) as AttributeValue;
  } catch {
    return undefined;
  }
}
