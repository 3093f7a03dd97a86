import { performance } from 'node:perf_hooks';
import { types } from 'node:util';
import type { HrTime } from '@opentelemetry/api';
import { time } from '../support/time';

export const NANOS_PER_SECOND = 1e9;

/** `Date.now()` is whole milliseconds, so a smaller difference says nothing. */
const TOLERANCE_MILLIS = 2;
/** Under load many traces start within this, and one look at the wall clock serves them all. */
const TRUSTED_MILLIS = 1;
const RECHECK_AFTER_MILLIS = 1000;
/** OTLP holds times as unsigned 64-bit nanoseconds. */
const MAX_SECONDS = 18_446_744_072;

/** Turns readings of the monotonic clock into wall-clock times. Spans that share one keep their exact order. */
export class ClockAnchor {
  private readonly originSeconds: number;
  private readonly originRestMillis: number;
  checkedAt = 0;

  /** `origin` is the wall-clock time at which the monotonic clock read zero. */
  constructor(readonly origin: number) {
    this.originSeconds = Math.floor(origin / 1000);
    this.originRestMillis = origin - 1000 * this.originSeconds;
  }

  seconds(monotonic: number): number {
    return this.originSeconds + Math.floor((this.originRestMillis + monotonic) / 1000);
  }

  nanos(monotonic: number): number {
    const millis = this.originRestMillis + monotonic;
    return ((millis - 1000 * Math.floor(millis / 1000)) * 1e6) | 0;
  }

  hrTime(monotonic: number): HrTime {
    return [this.seconds(monotonic), this.nanos(monotonic)];
  }

  /** A `TimeInput` as a valid HrTime, or undefined if it is none. */
  read(input: unknown): HrTime | undefined {
    return input === undefined ? undefined : this.readGiven(input);
  }

  private readGiven(input: unknown): HrTime | undefined {
    try {
      // As in the official SDK, a number no greater than `performance.now()` is a reading of that clock.
      if (typeof input === 'number' && input >= 0 && input <= performance.now()) return this.hrTime(input);
      if (typeof input === 'number') return fromEpochMillis(input);
      if (types.isDate(input)) return fromEpochMillis(input.getTime());
      return Array.isArray(input) && input.length === 2 ? normalize(input[0], input[1]) : undefined;
    } catch {
      return undefined;
    }
  }
}

let current = new ClockAnchor(performance.timeOrigin);
let wasDateUsual = false;

/** The anchor for a new trace: a new one if the wall clock has drifted, stepped, or run on while the machine slept. */
export function currentAnchor(monotonic: number): ClockAnchor {
  const age = monotonic - current.checkedAt;
  return age > 0 && age < TRUSTED_MILLIS && wasDateUsual && time.isDateUsual() ? current : checkedAnchor(monotonic);
}

function checkedAnchor(monotonic: number): ClockAnchor {
  wasDateUsual = time.isDateUsual();
  if (isOff(monotonic)) {
    // A pause between the two readings looks like a step, so only a fresh reading is believed.
    const fresh = performance.now();
    if (isOff(fresh)) current = new ClockAnchor(time.date() + 0.5 - fresh);
  }
  current.checkedAt = monotonic;
  return current;
}

/** A child keeps its root's anchor, unless the root lives so long that the clocks may have parted. */
export function anchorBeneath(rootAnchor: ClockAnchor, monotonic: number): ClockAnchor {
  return monotonic - rootAnchor.checkedAt > RECHECK_AFTER_MILLIS ? currentAnchor(monotonic) : rootAnchor;
}

function isOff(monotonic: number): boolean {
  return Math.abs(time.date() + 0.5 - (current.origin + monotonic)) > TOLERANCE_MILLIS;
}

function fromEpochMillis(millis: number): HrTime | undefined {
  return normalize(Math.trunc(millis / 1000), Math.round((millis % 1000) * 1e6));
}

function normalize(seconds: unknown, nanos: unknown): HrTime | undefined {
  if (typeof seconds !== 'number' || typeof nanos !== 'number') return undefined;
  const allNanos = Math.round(nanos + (seconds % 1) * NANOS_PER_SECOND);
  const carry = Math.floor(allNanos / NANOS_PER_SECOND);
  const whole = Math.trunc(seconds) + carry;
  const rest = allNanos - carry * NANOS_PER_SECOND;
  return whole >= 0 && whole <= MAX_SECONDS && rest >= 0 && rest < NANOS_PER_SECOND ? [whole + 0, rest] : undefined;
}

export function timeBetween(from: HrTime, to: HrTime): HrTime {
  const borrow = to[1] < from[1] ? 1 : 0;
  return [to[0] - from[0] - borrow, to[1] - from[1] + borrow * NANOS_PER_SECOND];
}

export function millisBetween(from: HrTime, to: HrTime): number {
  return (to[0] - from[0]) * 1000 + (to[1] - from[1]) / 1e6;
}
