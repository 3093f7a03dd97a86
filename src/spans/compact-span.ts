import { SpanStatusCode, type Attributes, type HrTime, type Link, type SpanStatus } from '@opentelemetry/api';
import { latestSpanId, spanIdWord } from '../context/ids';
import { monotonicNow } from '../support/time';
import { AttributeList } from './attributes';
import { timeBetween } from './clock';
import { RecordingSpan, type SpanParts } from './recording-span';
import type { TimedEvent } from './types';

const NOT_ENDED = -1;

/**
 * A span that only our own processors will see. Times are plain integers, and everything else that `ReadableSpan`
 * promises is built when it is first read: our encoders read the fields, so on the usual path it never is.
 */
export class CompactSpan extends RecordingSpan {
  startSeconds: number;
  startNanos: number;
  endSeconds = 0;
  endNanos = NOT_ENDED;
  statusIfAny: SpanStatus | undefined = undefined;
  /** Its id as it began, if the bytes were at hand, and those bytes: decoding hex is the dearest part of encoding. */
  readonly knownId: string;
  readonly idFront: number;
  readonly idBack: number;
  readonly #brand = true;

  constructor(parts: SpanParts, startSeconds: number, startNanos: number) {
    super(parts);
    this.startSeconds = startSeconds;
    this.startNanos = startNanos;
    this.knownId = latestSpanId();
    this.idFront = spanIdWord(0);
    this.idBack = spanIdWord(1);
  }

  /** Unlike `instanceof`, this is false for a Proxy or an `Object.create` of one, which may show other values. */
  static is(span: object): span is CompactSpan {
    return #brand in span;
  }

  get startTime(): HrTime {
    return [this.startSeconds, this.startNanos];
  }

  set startTime(given: HrTime) {
    [this.startSeconds, this.startNanos] = this.anchor.read(given) ?? this.startTime;
  }

  get endTime(): HrTime {
    return [this.endSeconds, Math.max(0, this.endNanos)];
  }

  set endTime(given: HrTime) {
    [this.endSeconds, this.endNanos] = this.anchor.read(given) ?? this.endTime;
  }

  get duration(): HrTime {
    return this.endNanos === NOT_ENDED ? [-1, -1] : timeBetween(this.startTime, this.endTime);
  }

  override get durationMillis(): number {
    return 1000 * (this.endSeconds - this.startSeconds) + (this.endNanos - this.startNanos) / 1e6;
  }

  get statusCode(): SpanStatusCode {
    return this.statusIfAny?.code ?? SpanStatusCode.UNSET;
  }

  get status(): SpanStatus {
    return (this.statusIfAny ??= { code: SpanStatusCode.UNSET });
  }

  set status(status: SpanStatus) {
    this.statusIfAny = status;
  }

  get attributes(): Attributes {
    return this.ownAttributes().toObject();
  }

  set attributes(attributes: Attributes) {
    this.ownAttributes().replace(attributes);
  }

  get events(): TimedEvent[] {
    return this.ownAnnotations().events;
  }

  set events(events: TimedEvent[]) {
    this.ownAnnotations().events = events;
  }

  get links(): Link[] {
    return this.ownAnnotations().links;
  }

  set links(links: Link[]) {
    this.ownAnnotations().links = links;
  }

  /** Its first attributes, as `AttributeList.adopt` takes them. */
  adoptAttributes(entries: unknown[]): void {
    const { attributeCountLimit, attributeValueLengthLimit } = this.owner.pipeline.limits;
    this.attributeList = AttributeList.adopt(entries, attributeCountLimit, attributeValueLengthLimit);
  }

  override attribute(key: string): unknown {
    return this.attributeList?.get(key);
  }

  protected fixEndTime(endTime: unknown): void {
    const given = this.anchor.read(endTime);
    const now = given ? 0 : monotonicNow();
    const seconds = given ? given[0] : this.anchor.seconds(now);
    const nanos = given ? given[1] : this.anchor.nanos(now);
    const isBeforeStart = seconds < this.startSeconds || (seconds === this.startSeconds && nanos < this.startNanos);
    this.endSeconds = isBeforeStart ? this.startSeconds : seconds;
    this.endNanos = isBeforeStart ? this.startNanos : nanos;
  }
}
