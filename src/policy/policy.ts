import { types } from 'node:util';
import { SamplingDecision } from '@opentelemetry/api';
import { withCaller } from '../context/caller';
import { EMPTY_CONTEXT } from '../context/context';
import { randomIds } from '../context/ids';
import { parseAnyFormat } from '../propagation/any-format';
import { catchRejection } from '../support/guard';
import * as is from '../support/options';
import { RateLimiter } from '../support/rate-limiter';
import { errorText } from '../support/text';
import { warnOnce } from '../support/warnings';
import { HEADER_BEHAVIORS, HEADER_RULES, headerVerdict, type HeaderRule } from './header-rules';
import { IgnoreRules } from './ignore-rules';
import { SpanRequest } from './request';
import { aSampler, isWithinRatio } from './samplers';
import type { Explanation, RequestDetails, TracePolicy, TracePolicyOptions } from './types';

/** Policy options, or a user's whole policy written as options: it is then the sampler, and sees every request. */
export interface PolicySettings extends TracePolicyOptions {
  readonly isCustom?: boolean;
}

export const POLICY_CHECKS: is.Checks<TracePolicyOptions> = {
  ignoreUrls: is.listOf(is.either(is.aName, is.aRegExp)),
  ignoreMethods: is.listOf(is.aName),
  contextHeaderBehavior: is.oneOf(HEADER_BEHAVIORS),
  sampleRatio: is.aRatio,
  sampler: is.either(is.aFunction, aSampler),
  maxTracesPerSecond: is.aQuantity,
};

const NOTHING_REFUSES: Explanation = { traced: true, rule: 'default', reason: 'no rule refuses it' };

/** The request that a user's function is deciding, for a built-in policy that the function calls in turn. */
let requestInUserCode: SpanRequest | undefined;

/** The built-in policy. */
export class Policy implements TracePolicy {
  readonly ignoreRules: IgnoreRules;
  readonly headerRule: HeaderRule | undefined;
  private readonly ratio: number;
  private readonly limiter: RateLimiter | undefined;
  private readonly refusals: Record<'ratio' | 'sampler' | 'rate', Explanation>;

  constructor(
    readonly settings: PolicySettings,
    previous?: Policy,
  ) {
    const { contextHeaderBehavior, sampleRatio = 1, maxTracesPerSecond, isCustom } = settings;
    this.ignoreRules = new IgnoreRules(settings);
    this.headerRule = contextHeaderBehavior && HEADER_RULES[contextHeaderBehavior];
    this.ratio = sampleRatio;
    this.limiter = RateLimiter.reuse(previous?.limiter, maxTracesPerSecond);
    const samplerRule = isCustom ? 'policy' : 'sampler';
    this.refusals = {
      ratio: { traced: false, rule: 'sampleRatio', reason: `the trace id is outside sampleRatio ${sampleRatio}` },
      sampler: { traced: false, rule: samplerRule, reason: `your ${samplerRule} refused it` },
      rate: { traced: false, rule: 'maxTracesPerSecond', reason: `maxTracesPerSecond ${maxTracesPerSecond} is spent` },
    };
  }

  shouldTrace(details: RequestDetails): boolean {
    const { name = '', url, method, attributes, library = { name: '' } } = details;
    const caller = parseAnyFormat(details.traceContext) ?? idlessCaller(details);
    const context = withCaller(EMPTY_CONTEXT, caller);
    const request = new SpanRequest(name, { url, method, attributes }, context, caller, library, randomIds);
    request.knownTraceId = requestInUserCode?.traceId;
    request.isDryRun = requestInUserCode?.isDryRun ?? false;
    return this.decide(request, HEADER_RULES.follow).traced;
  }

  decide(request: SpanRequest, defaultHeaderRule: HeaderRule): Explanation {
    return (
      this.ignoreRules.refusal(request) ??
      headerVerdict(this.headerRule ?? defaultHeaderRule, request.caller) ??
      this.sample(request)
    );
  }

  private sample(request: SpanRequest): Explanation {
    const { ratio, limiter } = this;
    // With no trace id to go by, an explanation gives the odds and does not roll the dice.
    const isChance = request.isDryRun && !request.continued && ratio > 0 && ratio < 1;
    if (ratio < 1 && !isChance && (ratio === 0 || !isWithinRatio(request.traceId, ratio))) return this.refusals.ratio;
    if (!this.samplerAccepts(request)) return this.refusals.sampler;
    if (limiter && !(request.isDryRun ? limiter.hasRoom() : limiter.take())) return this.refusals.rate;
    if (!isChance) return NOTHING_REFUSES;
    const percent = Number((100 * ratio).toPrecision(6));
    return { traced: true, rule: 'sampleRatio', reason: `${percent}% of such requests are traced, by their trace id` };
  }

  private samplerAccepts(request: SpanRequest): boolean {
    const { sampler } = this.settings;
    if (sampler === undefined) return true;
    if (typeof sampler !== 'function') {
      const result = request.ask(sampler);
      request.samplingResult = result;
      return result.decision !== SamplingDecision.NOT_RECORD;
    }
    const outer = requestInUserCode;
    requestInUserCode = request;
    try {
      const answer: unknown = sampler(request.details());
      if (!types.isPromise(answer)) return Boolean(answer);
      catchRejection('the trace policy', answer);
      throw new TypeError('it must return a boolean, not a promise');
    } catch (error) {
      warnOnce('policy threw', `the trace policy threw, which counts as "do not trace": ${errorText(error)}`);
      return false;
    } finally {
      requestInUserCode = outer;
    }
  }
}

/** A decision that came without ids, as in `b3: 0`. */
function idlessCaller({ traceContext }: RequestDetails): ReturnType<typeof parseAnyFormat> {
  return traceContext ? parseAnyFormat((traceContext.options ?? 1) & 1 ? '1' : '0') : undefined;
}

/** Checks a `policy` option, and throws an error that calls it `optionName` if it is wrong. */
export function toPolicySettings(policy: TracePolicy | TracePolicyOptions, optionName: string): PolicySettings {
  if (policy instanceof Policy) return policy.settings;
  if (is.isRecord(policy) && 'shouldTrace' in policy) {
    is.checkValue(`${optionName}.shouldTrace`, policy.shouldTrace, is.aFunction);
    const custom = policy as unknown as TracePolicy;
    return { isCustom: true, contextHeaderBehavior: 'ignore', sampler: (details) => custom.shouldTrace(details) };
  }
  is.checkOptions(optionName, policy, POLICY_CHECKS);
  return is.definedOnly(policy as TracePolicyOptions);
}

/** The built-in policy as an object, for a policy of your own to call. */
export function createTracePolicy(options: TracePolicyOptions = {}): TracePolicy {
  return new Policy(toPolicySettings(options, 'policy'));
}
