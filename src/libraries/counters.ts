const RATE_WINDOW_SECONDS = 10;
const MAX_START_SITES = 50;

/** A place in the code, and how many of the spans that it started are still open. */
export interface OpenSpanSite {
  stack: string;
  open: number;
}

/** What a library's spans have done. Plain numbers, so that counting is one increment and no span is held. */
export class LibraryCounters {
  recorded = 0;
  unsampled = 0;
  suppressed = 0;
  ended = 0;
  errors = 0;
  exportedBytes = 0;
  redacted = 0;
  redactionFailures = 0;

  private firstSecond = 0;
  private latestSecond = 0;
  /** What `recorded` was as each of the last seconds began, at index `second % length`. */
  private readonly recordedBefore = new Float64Array(RATE_WINDOW_SECONDS);
  private sites: Map<string, OpenSpanSite> | undefined;

  /** `second` comes from the clock reading that the span needed anyway. */
  countRecorded(second: number): void {
    if (second > this.latestSecond) this.advanceTo(second);
    this.recorded++;
  }

  /** The mean over the last ten seconds, or since the first span if that came later. */
  spansPerSecond(monotonicMillis: number): number {
    const now = monotonicMillis / 1000;
    this.advanceTo(Math.floor(now));
    const since = Math.max(this.firstSecond, Math.floor(now) - RATE_WINDOW_SECONDS + 1);
    const spans = this.recorded - this.recordedBefore[(this.latestSecond + 1) % RATE_WINDOW_SECONDS];
    return Math.round((10 * spans) / Math.max(1, now - since)) / 10;
  }

  /** Counts one more open span at a place. The caller decrements `open` when the span ends. */
  openAt(stack: string): OpenSpanSite {
    const sites = (this.sites ??= new Map<string, OpenSpanSite>());
    if (sites.size >= MAX_START_SITES && !sites.has(stack)) {
      for (const site of sites.values()) if (site.open === 0) sites.delete(site.stack);
      if (sites.size >= MAX_START_SITES) stack = '(other places)';
    }
    const site = sites.get(stack) ?? { stack, open: 0 };
    sites.set(stack, site);
    site.open++;
    return site;
  }

  openSites(): OpenSpanSite[] | undefined {
    return (
      this.sites &&
      [...this.sites.values()]
        .filter(({ open }) => open > 0)
        .map((site) => ({ ...site }))
        .sort((a, b) => b.open - a.open)
    );
  }

  private advanceTo(second: number): void {
    if (this.recorded === 0) this.firstSecond = second;
    const stale = Math.min(second - this.latestSecond, RATE_WINDOW_SECONDS);
    for (let back = 0; back < stale; back++) this.recordedBefore[(second - back) % RATE_WINDOW_SECONDS] = this.recorded;
    this.latestSecond = Math.max(second, this.latestSecond);
  }
}
