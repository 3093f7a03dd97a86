export function formatMillis(millis: number): string {
  if (millis >= 1000) return `${(millis / 1000).toFixed(2)} s`;
  return millis >= 1 ? `${millis.toFixed(1)} ms` : `${Math.round(millis * 1000)} µs`;
}
