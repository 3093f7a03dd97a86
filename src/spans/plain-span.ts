import { SpanStatusCode, type Attributes, type HrTime, type Link, type SpanStatus } from '@opentelemetry/api';
import { monotonicNow } from '../support/time';
import { roomyObjects } from '../support/roomy-objects';
import type { Annotations } from './annotations';
import { AttributeList } from './attributes';
import { timeBetween } from './clock';
import { RecordingSpan, type SpanParts } from './recording-span';
import type { SpanLimits, TimedEvent } from './types';

/** This many scalars go straight into a span's attributes. Its list counts them in advance. */
const QUICK_ATTRIBUTES = 32;

const EmptyAttributes = roomyObjects<Attributes>(10);

function quickRoomUnder({ attributeCountLimit, attributeValueLengthLimit }: Required<SpanLimits>): number {
  return attributeValueLengthLimit === Infinity && attributeCountLimit >= QUICK_ATTRIBUTES ? QUICK_ATTRIBUTES : 0;
}

function isFitAsItIs(key: unknown, value: unknown): value is string | number | boolean {
  const isScalar = typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
  return isScalar && typeof key === 'string' && key !== '' && key !== '__proto__';
}

/**
 * A span that other people's processors or exporters will see. As in the official span its data are ordinary
 * properties, and the only truth: they may be spread, assigned, redefined or changed in place. For the same reason it
 * has no `#private` member, which a copy would lack.
 */
export class PlainSpan extends RecordingSpan {
  attributes: Attributes = new EmptyAttributes();
  links: Link[] = [];
  events: TimedEvent[] = [];
  startTime: HrTime;
  endTime: HrTime = [0, 0];
  status: SpanStatus = { code: SpanStatusCode.UNSET };
  private _duration: HrTime | undefined = undefined;
  private quickRoom: number;

  constructor(parts: SpanParts, startSeconds: number, startNanos: number) {
    super(parts);
    this.startTime = [startSeconds, startNanos];
    // A held span is weighed as it grows.
    this.quickRoom = parts.trace.fate === 'sampled' ? quickRoomUnder(parts.owner.pipeline.limits) : 0;
  }

  get duration(): HrTime {
    return this._duration ?? [-1, -1];
  }

  get statusCode(): SpanStatusCode {
    return this.status?.code;
  }

  override setAttribute(key: string, value: unknown): this {
    if (this.quickRoom > 0 && isFitAsItIs(key, value)) {
      try {
        this.attributes[key] = value;
        this.quickRoom--;
        return this;
      } catch {
        // The usual way reports it.
      }
    }
    return super.setAttribute(key, value);
  }

  protected fixEndTime(endTime: unknown): void {
    this.quickRoom = 0;
    const end = this.anchor.read(endTime) ?? this.anchor.hrTime(monotonicNow());
    const start = Array.isArray(this.startTime) ? this.startTime : end;
    const duration = timeBetween(start, end);
    this.endTime = duration[0] < 0 ? [...start] : end;
    this._duration = duration[0] < 0 ? [0, 0] : duration;
  }

  protected override grew(value?: unknown): this {
    if (this.attributeList?.isCountExact) this.quickRoom = 0;
    return super.grew(value);
  }

  protected override ownAttributes(): AttributeList {
    const { attributeList, attributes } = this;
    if (attributeList) return attributeList.replace(attributes);
    const { limits } = this.owner.pipeline;
    const list = new AttributeList(limits.attributeCountLimit, limits.attributeValueLengthLimit, attributes);
    list.count = quickRoomUnder(limits);
    return (this.attributeList = list);
  }

  protected override ownAnnotations(): Annotations {
    const annotations = super.ownAnnotations();
    annotations.events = this.events;
    annotations.links = this.links;
    return annotations;
  }
}
