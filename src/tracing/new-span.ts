import { SpanKind, type Attributes, type Context } from '@opentelemetry/api';
import { SAMPLED_FLAG, type CallerContext } from '../context/caller';
import { bytesOfTraceId } from '../context/ids';
import type { RequestOptions } from '../policy/request';
import { correlationIdIn } from '../propagation/correlation';
import { anchorBeneath, currentAnchor } from '../spans/clock';
import { CompactSpan } from '../spans/compact-span';
import type { LocalTrace } from '../spans/local-trace';
import type { SpanOwner } from '../spans/owner';
import { PlainSpan } from '../spans/plain-span';
import type { RecordingSpan } from '../spans/recording-span';
import type { Resource } from '../spans/resource';
import { nextSpanContext } from '../spans/span-context';
import type { SpanOptions } from '../spans/types';
import { toText } from '../support/text';
import { monotonicNow } from '../support/time';

export interface StartOptions extends SpanOptions, RequestOptions {
  /** The same as `attributes`, as a new array of keys and values in turn, which is much cheaper to make and to take. */
  attributeEntries?(): unknown[] | undefined;
}

export function kindIn({ kind }: StartOptions): SpanKind {
  return kind !== undefined && isKind(kind) ? kind : SpanKind.INTERNAL;
}

function isKind(kind: number): boolean {
  return Number.isInteger(kind) && kind >= SpanKind.INTERNAL && kind <= SpanKind.CONSUMER;
}

/** Makes a span and enters it in its trace. A sampler's `added` attributes win over the given ones. */
export function newSpan(
  owner: SpanOwner,
  name: string,
  options: StartOptions,
  trace: LocalTrace,
  context: CallerContext,
  parentContext: CallerContext | undefined,
  resource: Resource,
  added?: Attributes,
): RecordingSpan {
  const { startTime, links, remoteService } = options;
  const root = trace.root as RecordingSpan | undefined;
  const now = monotonicNow();
  const anchor = root ? anchorBeneath(root.anchor, now) : currentAnchor(now);
  const given = anchor.read(startTime);
  const seconds = given ? given[0] : anchor.seconds(now);
  const nanos = given ? given[1] : anchor.nanos(now);
  const parts = { owner, trace, name: toText(name), kind: kindIn(options), context, parentContext, resource, anchor };
  const span = trace.isPrivate ? new CompactSpan(parts, seconds, nanos) : new PlainSpan(parts, seconds, nanos);
  if (!root && trace.isPrivate && trace.fate === 'sampled') trace.idBytes = bytesOfTraceId(context.traceId);
  trace.root ??= span;
  trace.spanCount++;
  owner.library.counters.countRecorded((now / 1000) | 0);
  const entries = trace.isPrivate && !added ? options.attributeEntries?.() : undefined;
  const attributes = entries ? undefined : added ? { ...options.attributes, ...added } : options.attributes;
  if (entries) (span as CompactSpan).adoptAttributes(entries);
  else if (attributes != null) span.setAttributes(attributes);
  if (links != null) span.addLinks(links);
  if (remoteService != null) span.setAttributes({ 'service.peer.name': remoteService, 'peer.service': remoteService });
  return span;
}

/** A child that follows its parent's decision. */
export function newChild(
  owner: SpanOwner,
  name: string,
  options: StartOptions,
  parent: RecordingSpan,
  resource: Resource,
): RecordingSpan {
  const origin = parent.spanContext();
  const context = nextSpanContext(owner.pipeline.ids, origin, (origin.traceFlags & SAMPLED_FLAG) !== 0);
  return newSpan(owner, name, options, parent.trace, context, origin, resource);
}

export function addCorrelationId(root: RecordingSpan, context: Context): void {
  const correlationId = correlationIdIn(context);
  if (correlationId) root.setAttribute('correlation.id', correlationId);
}
