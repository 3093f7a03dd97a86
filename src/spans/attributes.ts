import type { Attributes } from '@opentelemetry/api';
import { showValue } from '../support/text';
import { warn, warnThrown } from '../support/warnings';
import { KEEPS_NULL, MAX_NESTED_VALUES, copyValue, setOwn } from './attribute-values';

/** Up to here, scanning an array for a key is cheaper than growing an object. */
const MAX_SCANNED_KEYS = 32;
const UNREADABLE = Symbol('unreadable');

/** Attributes within their limits. They sit in a flat array until someone asks for the object. */
export class AttributeList {
  /** `count` keys and values in turn. Undefined once `record` exists, because a processor may change that. */
  entries: unknown[] | undefined;
  count = 0;
  dropped = 0;
  isOverLimit = false;
  /** Far from the limit, nobody asks whether a key of `record` is new, and `count` may be too high. */
  isCountExact = false;
  private record: Attributes | undefined = undefined;

  /** `room` is how many attributes to expect, because growing an array costs more than filling it; or the array or object to fill. */
  constructor(
    private readonly countLimit: number,
    private readonly lengthLimit: number,
    room: number | unknown[] | Attributes = 6,
  ) {
    this.entries = typeof room === 'number' ? new Array<unknown>(2 * room) : Array.isArray(room) ? room : undefined;
    if (!this.entries) this.record = room as Attributes;
  }

  static from(source: unknown, countLimit = Infinity, lengthLimit = Infinity): AttributeList {
    const list = new AttributeList(countLimit, lengthLimit);
    list.setAll(source);
    return list;
  }

  /** Takes over an array of distinct, fit keys and their values in turn, of which some may be undefined. */
  static adopt(entries: unknown[], countLimit = Infinity, lengthLimit = Infinity): AttributeList {
    const list = new AttributeList(countLimit, lengthLimit, entries);
    const { length } = entries;
    for (let index = 0; index < length; index += 2) {
      const value = entries[index + 1];
      if (value === undefined) continue;
      if (list.isReady(value) && list.count < countLimit) {
        entries[2 * list.count] = entries[index];
        entries[2 * list.count++ + 1] = value;
      } else list.add(entries[index], value, true);
    }
    for (let index = 2 * list.count; index < length; index++) entries[index] = undefined;
    return list;
  }

  get(key: string): unknown {
    const { entries } = this;
    if (!entries) return this.record?.[key];
    for (let index = 0; index < 2 * this.count; index += 2) if (entries[index] === key) return entries[index + 1];
    return undefined;
  }

  set(key: unknown, value: unknown): void {
    this.add(key, value, false);
  }

  setAll(source: unknown): void {
    if (typeof source !== 'object' || source === null) return;
    // The keys of one object are distinct, so an empty list needs no search.
    const areNew = this.count === 0;
    try {
      for (const key in source) {
        if (!Object.prototype.hasOwnProperty.call(source, key)) continue;
        let value: unknown = UNREADABLE;
        try {
          value = (source as Attributes)[key];
        } catch {
          // The symbol is dropped and counted below, like any other unfit value.
        }
        this.add(key, value, areNew);
      }
    } catch {
      this.dropUnfit('(an object whose keys cannot be read)');
    }
  }

  toObject(): Attributes {
    const { entries } = this;
    if (!entries) return this.record as Attributes;
    const record: Attributes = {};
    for (let index = 0; index < 2 * this.count; index += 2)
      setOwn(record, entries[index] as string, entries[index + 1]);
    this.replace(record);
    return record;
  }

  replace(record: Attributes): this {
    this.entries = undefined;
    this.record = record;
    return this;
  }

  private isReady(value: unknown): value is string | number | boolean {
    return typeof value === 'string'
      ? value.length <= this.lengthLimit
      : typeof value === 'number' || typeof value === 'boolean';
  }

  private add(key: unknown, given: unknown, isNew: boolean): void {
    let value = given;
    if (!this.isReady(given)) {
      if (given === undefined || (given === null && !KEEPS_NULL)) return;
      value = copyValue(given, this.lengthLimit);
    }
    if (value === undefined || typeof key !== 'string' || key === '') return this.dropUnfit(key);

    const { entries } = this;
    if (!entries || (!isNew && this.count >= MAX_SCANNED_KEYS)) return this.addToRecord(key, value);
    if (!isNew) {
      for (let index = 0; index < 2 * this.count; index += 2) {
        if (entries[index] !== key) continue;
        entries[index + 1] = value;
        return;
      }
    }
    const end = 2 * this.count;
    if (!this.takeSlot()) return;
    entries[end] = key;
    entries[end + 1] = value;
  }

  private addToRecord(key: string, value: unknown): void {
    const record = this.toObject();
    try {
      if (this.isCountExact || this.count >= this.countLimit) this.addNearLimit(record, key, value);
      else {
        this.count++;
        setOwn(record, key, value);
      }
    } catch (error) {
      // A processor has frozen or removed the object.
      this.dropped++;
      warnThrown('setting an attribute', error);
    }
  }

  private addNearLimit(record: Attributes, key: string, value: unknown): void {
    if (!this.isCountExact) this.count = Object.keys(record).length;
    this.isCountExact = true;
    if (Object.hasOwn(record, key) || this.takeSlot()) setOwn(record, key, value);
  }

  private takeSlot(): boolean {
    if (this.count >= this.countLimit) {
      this.dropped++;
      this.isOverLimit = true;
      return false;
    }
    this.count++;
    return true;
  }

  private dropUnfit(key: unknown): void {
    this.dropped++;
    warn(
      'unfit attribute',
      `the attribute ${showValue(key)} was dropped. A key must be a non-empty string, and a value a string, number, ` +
        `boolean, bytes, or arrays and plain objects of up to ${MAX_NESTED_VALUES} such values with no cycle`,
    );
  }
}
