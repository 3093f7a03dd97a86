import { SpanStatusCode, type Context, type Span as ApiSpan } from '@opentelemetry/api';
import { hasBothIds, type CallerContext } from '../context/caller';
import { isSuppressed, spanIn, withSpan } from '../context/context';
import type { IdGenerator } from '../context/ids';
import { continued, isSampled, type Decision } from '../policy/decision';
import type { PolicyGate } from '../policy/gate';
import { heededCaller } from '../policy/header-rules';
import { PutOffRequest } from '../policy/put-off-request';
import type { SpanRequest } from '../policy/request';
import { SAMPLER_REFUSES, type SpanSampler } from '../policy/span-sampler';
import { LocalTrace } from '../spans/local-trace';
import type { EndedRoot, SpanOwner, SpanSettings } from '../spans/owner';
import { RecordingSpan } from '../spans/recording-span';
import type { RedactOptions } from '../spans/redact-options';
import type { Redactor } from '../spans/redactor';
import type { Resource } from '../spans/resource';
import { RootTally } from '../spans/root-tally';
import { nextSpanContext } from '../spans/span-context';
import type { Span, SpanLimits } from '../spans/types';
import { DroppedSpan, RefusedSpan, TransparentRequestSpan, TransparentSpan, seeThrough } from '../spans/untraced-spans';
import { toText } from '../support/text';
import { warnOnce, warnThrown } from '../support/warnings';
import type { Audience } from './audience';
import { HeldTraces } from './keep/held-traces';
import type { LeakTracker } from './leak-tracker';
import { addCorrelationId, newChild, type StartOptions } from './new-span';
import { localRootOf } from './parents';
import { ServiceResources } from './services';
import { refusedChild, shortCut } from './short-cuts';
import { spendBudget } from './span-budgets';
import { SpanStart } from './span-start';

export type { StartOptions };

export interface PipelineOptions extends Pick<SpanSettings, 'resource' | 'limits' | 'ids' | 'renameRoot'> {
  /** From the environment and the code. */
  readonly redact: readonly RedactOptions[];
  readonly gate: PolicyGate;
  readonly audience: Audience;
  readonly maxSpansPerTrace: number;
  readonly leaks: LeakTracker | undefined;
  readonly enhancedDatabaseReporting: boolean;
  readonly isStopped: boolean;
}

/** The way of a new span: the library gate, the trace policy once for each local trace, then the processors. */
export class Pipeline implements SpanSettings {
  readonly resource: Resource;
  readonly limits: Required<SpanLimits>;
  readonly ids: IdGenerator;
  readonly renameRoot: SpanSettings['renameRoot'];
  readonly gate: PolicyGate;
  readonly audience: Audience;
  readonly enhancedDatabaseReporting: boolean;
  readonly held: HeldTraces;
  readonly maxSpansPerTrace: number;
  isStopped: boolean;
  redactor: Redactor | undefined = undefined;
  private readonly redact: readonly RedactOptions[];
  private readonly services: ServiceResources;
  private readonly leaks: LeakTracker | undefined;

  constructor(options: PipelineOptions) {
    this.resource = options.resource;
    this.limits = options.limits;
    this.ids = options.ids;
    this.renameRoot = options.renameRoot;
    this.gate = options.gate;
    this.audience = options.audience;
    this.enhancedDatabaseReporting = options.enhancedDatabaseReporting;
    this.isStopped = options.isStopped;
    this.maxSpansPerTrace = options.maxSpansPerTrace;
    this.services = new ServiceResources(options.resource);
    this.leaks = options.leaks;
    this.held = new HeldTraces(this.gate, this.audience);
    this.redact = options.redact;
    this.redactAlso({});
  }

  get isKeeping(): boolean {
    return Boolean(this.gate.policy.settings.keep);
  }

  /** Sets what the rules file adds to the redaction, for every span that ends from now on. */
  redactAlso(added: RedactOptions): void {
    const layers = [...this.redact, added];
    const attributes = layers.flatMap((layer) => layer.attributes ?? []);
    const values = layers.flatMap((layer) => layer.values ?? []);
    this.redactor =
      attributes.length + values.length > 0
        ? new (require('../spans/redactor') as typeof import('../spans/redactor')).Redactor({ attributes, values })
        : undefined;
  }

  onRootEnd(root: EndedRoot, isExported: boolean, ownName = root.name): void {
    const { keep } = this.gate.policy.settings;
    if (isExported && keep && keep.eachNameEveryMillis)
      this.held.keeper.noteExported(ownName, keep.eachNameEveryMillis);
    this.audience.observer?.onRootEnd?.(
      this.redactor?.text(toText(root.name)) ?? toText(root.name),
      root.durationMillis,
      root.statusCode === SpanStatusCode.ERROR,
      isExported,
    );
  }

  startSpan(owner: SpanOwner, name: string, options: StartOptions, given: Context): Span {
    let active: ApiSpan | undefined;
    try {
      if (isSuppressed(given)) return new TransparentSpan(owner, undefined, undefined);
      const context = options.root ? withSpan(given, undefined) : given;
      active = this.held.spanBehind(spanIn(context));
      const span = options.service === undefined ? shortCut(this, owner, name, options, context, active) : undefined;
      if (span) return span;
      const service = options.service === undefined ? undefined : this.services.resolve(options.service);
      return this.start(new SpanStart(owner, name, options, context, active, service));
    } catch (error) {
      warnThrown('reading the options or context of a span', error);
      return new TransparentSpan(owner, seeThrough(active), undefined);
    }
  }

  /** The library gate, then the policy, then the span. A child follows what was decided for its root. */
  private start(start: SpanStart): Span {
    if (!start.owner.library.enabled || this.isStopped) return this.leaveOut(start);
    const child = this.startChild(start);
    if (child) return child;
    const request = start.request();
    const decision = this.decide(request, start.putOff);
    if (decision.action === 'refuse') return this.refuse(start, request, decision);
    if (decision.action === 'hold') return this.hold(start, request, decision);
    return this.record(start, request, decision, this.newTrace(decision), this.resource);
  }

  private decide(request: SpanRequest, putOff: PutOffRequest | undefined): Decision {
    const { gate } = this;
    // An OpenTelemetry sampler is asked about every span, whatever is above it.
    return putOff && !gate.spanSampler ? putOff.decideFor(request, gate, this.ids) : gate.decide(request);
  }

  /** For a request, the policy is put off, but what guards a service still holds: the ignore rules and `restart`. */
  private leaveOut(start: SpanStart): Span {
    const { owner, parent } = start;
    owner.library.counters.suppressed++;
    if (!start.isRequest || start.putOff || this.isStopped || localRootOf(parent)) return start.transparentSpan();
    const { policy } = this.gate;
    const request = start.request();
    const caller = heededCaller(policy.headerRule, request.caller);
    const refusal = policy.ignoreRules.refusal(request);
    if (!refusal) {
      const ancestor = caller === request.caller ? parent : undefined;
      return new TransparentRequestSpan(owner, ancestor, start.service, 'UNTRACED', new PutOffRequest(request));
    }
    this.gate.count(refusal);
    return new RefusedSpan(owner, undefined, continued(caller), undefined);
  }

  /** Undefined if the parent is no span of this provider. */
  private startChild(start: SpanStart): Span | undefined {
    const { owner, parent } = start;
    if (parent instanceof RefusedSpan && parent.owner.pipeline === this)
      return refusedChild(owner, parent.root ?? parent);
    if (!(parent instanceof RecordingSpan || parent instanceof DroppedSpan) || parent.owner.pipeline !== this) {
      return undefined;
    }
    const { spanSampler } = this.gate;
    const isSecondChance = parent.trace !== undefined && parent.trace.fate !== 'sampled';
    if (spanSampler && !isSecondChance) return this.startSampledChild(start, parent, spanSampler);
    const { trace, resource } = parent as RecordingSpan;
    if (trace.fate === 'letGo') return refusedChild(owner, trace.root);
    if (!spendBudget(owner.library, trace, this.maxSpansPerTrace)) return start.transparentSpan();
    const child = newChild(owner, start.name, start.options, parent as RecordingSpan, start.service ?? resource);
    return this.announce(child, start.context);
  }

  /** With an OpenTelemetry sampler on the provider, each child is decided anew. */
  private startSampledChild(start: SpanStart, parent: RecordingSpan | DroppedSpan, sampler: SpanSampler): Span {
    const { owner } = start;
    const { trace, resource = this.resource } = parent;
    const request = start.request(parent.spanContext());
    const decision = this.gate.decideChild(request, sampler, trace === undefined);
    if (decision.action === 'refuse') {
      owner.library.counters.unsampled++;
      return new DroppedSpan(owner, localRootOf(parent), trace, this.contextFor(decision), start.service ?? resource);
    }
    if (trace && !spendBudget(owner.library, trace, this.maxSpansPerTrace)) return start.transparentSpan();
    return this.record(start, request, decision, trace ?? this.newTrace(decision), resource);
  }

  private refuse({ owner, service, kind }: SpanStart, request: SpanRequest, decision: Decision): Span {
    const { verdict, traceId, traceState } = decision;
    const origin = continued(decision.caller);
    const span =
      verdict === SAMPLER_REFUSES
        ? new DroppedSpan(owner, undefined, undefined, this.contextFor(decision), service)
        : new RefusedSpan(owner, undefined, origin && traceState ? { ...origin, traceState } : origin, traceId);
    owner.library.counters.unsampled++;
    span.kind = kind;
    if (this.audience.observer) span.tally = new RootTally(owner, kind, request);
    return span;
  }

  private hold(start: SpanStart, request: SpanRequest, given: Decision): Span {
    const { keeper } = this.held;
    const decision = keeper.withoutThreshold(given);
    return this.record(start, request, decision, keeper.hold(request, decision), this.resource);
  }

  private record(
    start: SpanStart,
    request: SpanRequest,
    decision: Decision,
    trace: LocalTrace,
    resource: Resource,
  ): Span {
    const { caller, sampling } = decision;
    const parentContext = caller && hasBothIds(caller) ? caller : undefined;
    const span = start.recordingSpan(trace, this.contextFor(decision), parentContext, resource, sampling?.attributes);
    if (sampling && span.type === 'ROOT' && trace.fate === 'sampled' && this.isKeeping && !isSampled(decision)) {
      warnOnce(
        'record only',
        'keep does not apply to a trace that a sampler records without sampling it, as AlwaysRecordSampler does',
      );
    }
    if (span.type === 'ROOT') addCorrelationId(span, start.context);
    // A caller that `restart` cut off gets a link.
    if (!caller && request.caller && hasBothIds(request.caller)) span.addLink({ context: request.caller });
    return this.announce(span, start.context);
  }

  private newTrace({ refusedBy }: Decision): LocalTrace {
    return new LocalTrace(this.audience.without(refusedBy), this.audience.isPrivate);
  }

  private contextFor(decision: Decision): CallerContext {
    const { caller, traceId, traceState } = decision;
    const context = nextSpanContext(this.ids, continued(caller), isSampled(decision), traceId, traceState);
    if (caller?.debug) context.debug = true;
    return context;
  }

  announce(span: RecordingSpan, parentContext: Context): Span {
    this.leaks?.track(span, this.startSpan);
    span.trace.onStart(span, parentContext);
    return span;
  }
}
