const FIRST_DELAY_MILLIS = 100;
const MAX_DELAY_MILLIS = 5000;
/** A backend's `Retry-After` is obeyed up to here, and one batch is retried for no longer. */
export const MAX_RETRY_MILLIS = 300_000;

/** Doubles with each failure in a row, with jitter so that a fleet does not return all at once. */
export function retryDelay(failures: number, askedMillis = 0): number {
  const ceiling = Math.min(MAX_DELAY_MILLIS, FIRST_DELAY_MILLIS * 2 ** (failures - 1));
  return Math.max(Math.min(askedMillis, MAX_RETRY_MILLIS), ceiling * (0.5 + Math.random() / 2));
}
