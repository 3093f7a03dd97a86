import type { CallerContext } from '../context/caller';
import { RateLimiter } from '../support/rate-limiter';
import { showValue } from '../support/text';
import { decided, type Decision } from './decision';
import type { SpanRequest } from './request';
import { isWithinRatio } from './samplers';
import type { Threshold } from './threshold';
import type { Explanation, SamplingRule } from './types';

/** How many local roots one of the policy's `rules` has decided about. */
export interface RuleStats {
  /** Its matchers, as in `url '/checkout/*', method 'POST'`. */
  rule: string;
  traced: number;
  refused: number;
}

const MATCHERS = ['url', 'method', 'name', 'library'] as const;

export function loadThresholds(): typeof import('./threshold') {
  return require('./threshold') as typeof import('./threshold');
}

export function describeRule(rule: SamplingRule): string {
  const given = MATCHERS.filter((matcher) => rule[matcher] !== undefined);
  return given.map((matcher) => `${matcher} ${showValue(rule[matcher])}`).join(', ') || 'any request';
}

/** A ratio and a cap: the policy's own, or those of one of its rules. */
export class Rate {
  readonly ratio: number;
  readonly limiter: RateLimiter | undefined;
  /** Set under `consistent`. */
  readonly threshold: Threshold | undefined;
  /** These two are set for a rule. */
  readonly stats: RuleStats | undefined;
  readonly matches: ((request: SpanRequest) => boolean) | undefined;
  readonly accepted: Explanation;
  readonly outsideRatio: Explanation;
  readonly spent: Explanation;
  /** What it decides about every new trace, if neither the id nor the time can change that. */
  readonly foregone: Decision | undefined;
  private readonly where: string;

  /** `previous` is the same rate in the policy that this replaces, whose allowance and counts go on. */
  constructor(options: SamplingRule, isRule: boolean, isConsistent: boolean, previous: Rate | undefined) {
    const { sampleRatio = 1, maxTracesPerSecond } = options;
    this.ratio = sampleRatio;
    this.limiter = RateLimiter.reuse(
      previous?.limiter,
      maxTracesPerSecond === Infinity ? undefined : maxTracesPerSecond,
    );
    if (isConsistent && sampleRatio > 0) {
      this.threshold = new (loadThresholds().Threshold)(sampleRatio);
    }
    if (isRule) {
      this.stats = previous?.stats ?? { rule: describeRule(options), traced: 0, refused: 0 };
      this.matches = (require('./rule-matcher') as typeof import('./rule-matcher')).ruleMatcher(options);
    }
    const where = (this.where = this.stats ? `, in the rule for ${this.stats.rule}` : '');
    this.accepted = this.stats
      ? { traced: true, rule: 'rules', reason: `the rule for ${this.stats.rule} accepts it` }
      : { traced: true, rule: 'default', reason: 'no rule refuses it' };
    const outside = `the trace id is outside sampleRatio ${sampleRatio}${where}`;
    this.outsideRatio = { traced: false, rule: 'sampleRatio', reason: outside };
    const spent = `maxTracesPerSecond ${maxTracesPerSecond} is spent${where}`;
    this.spent = { traced: false, rule: 'maxTracesPerSecond', reason: spent };
    const certain = sampleRatio === 0 ? this.outsideRatio : sampleRatio === 1 && !this.limiter && this.accepted;
    this.foregone = certain && !isConsistent ? decided(certain, undefined, undefined, this) : undefined;
  }

  get odds(): Explanation {
    const percent = Number((100 * this.ratio).toPrecision(6));
    const reason = `${percent}% of such requests are traced, by their trace id${this.where}`;
    return { traced: true, rule: 'sampleRatio', reason };
  }

  /** By the ratio alone, about a trace that begins here. */
  decideNew(traceId: string): Decision {
    return decided(this.includes(traceId, undefined) ? this.accepted : this.outsideRatio, undefined, traceId, this);
  }

  includes(traceId: string, caller: CallerContext | undefined): boolean {
    const { ratio, threshold } = this;
    return ratio === 1 || (threshold ? threshold.keeps(traceId, caller?.traceState) : isWithinRatio(traceId, ratio));
  }
}
