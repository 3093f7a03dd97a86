// The commonest starts of a span. Each gives what the pipeline's whole way would, or else undefined and changes nothing.
import type { Context, Span as ApiSpan } from '@opentelemetry/api';
import { SAMPLED_FLAG } from '../context/caller';
import type { PolicyGate } from '../policy/gate';
import { correlationIdIn } from '../propagation/correlation';
import { LocalTrace } from '../spans/local-trace';
import type { SpanOwner, SpanSettings } from '../spans/owner';
import { RecordingSpan } from '../spans/recording-span';
import { nextSpanContext } from '../spans/span-context';
import type { Span } from '../spans/types';
import { RefusedSpan, TransparentSpan } from '../spans/untraced-spans';
import type { Audience } from './audience';
import { kindIn, newSpan, type StartOptions } from './new-span';

/** What they need of the pipeline. */
interface Way extends SpanSettings {
  readonly gate: PolicyGate;
  readonly audience: Audience;
  readonly maxSpansPerTrace: number;
  readonly isStopped: boolean;
  announce(span: RecordingSpan, parentContext: Context): Span;
}

export function shortCut(
  way: Way,
  owner: SpanOwner,
  name: string,
  options: StartOptions,
  context: Context,
  active: ApiSpan | undefined,
): Span | undefined {
  if (!owner.library.enabled) return disabledChild(owner, active);
  if (way.isStopped) return undefined;
  if (active === undefined) return rootByRatio(way, owner, name, options, context);
  if (!(active instanceof RefusedSpan)) return recordedChild(way, owner, name, options, context, active);
  return active.owner.pipeline === way ? refusedChild(owner, active.root ?? active) : undefined;
}

export function refusedChild(owner: SpanOwner, root: Span | undefined): Span {
  owner.library.counters.unsampled++;
  return new RefusedSpan(owner, root, undefined, undefined);
}

function disabledChild(owner: SpanOwner, active: ApiSpan | undefined): Span | undefined {
  if (!(active instanceof TransparentSpan && active.request)) return undefined;
  owner.library.counters.suppressed++;
  return new TransparentSpan(owner, active.ancestor, active.resource, 'UNTRACED', active.request);
}

function rootByRatio(
  way: Way,
  owner: SpanOwner,
  name: string,
  options: StartOptions,
  context: Context,
): Span | undefined {
  const { audience } = way;
  const decision = audience.observer ? undefined : way.gate.decideByRatio();
  if (!decision) return undefined;
  if (decision.action === 'refuse') {
    const refused = new RefusedSpan(owner, undefined, undefined, decision.traceId);
    refused.kind = kindIn(options);
    owner.library.counters.unsampled++;
    return refused;
  }
  const trace = new LocalTrace(audience.everyone, audience.isPrivate);
  const spanContext = nextSpanContext(way.ids, undefined, true, decision.traceId);
  const span = newSpan(owner, name, options, trace, spanContext, undefined, way.resource);
  const correlationId = correlationIdIn(context);
  if (correlationId) span.setAttribute('correlation.id', correlationId);
  return way.announce(span, context);
}

function recordedChild(
  way: Way,
  owner: SpanOwner,
  name: string,
  options: StartOptions,
  context: Context,
  parent: ApiSpan,
): Span | undefined {
  if (!(parent instanceof RecordingSpan) || parent.owner.pipeline !== way || way.gate.spanSampler) return undefined;
  const { trace, resource } = parent;
  if (trace.fate === 'letGo' || owner.library.budget || trace.spanCount >= way.maxSpansPerTrace) return undefined;
  const origin = parent.spanContext();
  const spanContext = nextSpanContext(way.ids, origin, (origin.traceFlags & SAMPLED_FLAG) !== 0);
  return way.announce(newSpan(owner, name, options, trace, spanContext, origin, resource), context);
}
