import { millisBetween } from './clock';
import type { ReadableSpan } from './types';

export interface TreeRow {
  readonly span: ReadableSpan;
  readonly depth: number;
  readonly isLastChild: boolean;
  /** From the start of the earliest span. */
  readonly offsetMillis: number;
  readonly durationMillis: number;
}

/** The spans of a trace, depth first and by start time. One whose parent is not among them stands at the top. */
export function treeRows(spans: readonly ReadableSpan[]): TreeRow[] {
  const byStart = [...spans].sort((a, b) => millisBetween(b.startTime, a.startTime));
  const ids = new Set(spans.map((span) => span.spanContext().spanId));
  const children = new Map<string | undefined, ReadableSpan[]>();
  for (const span of byStart) {
    const parentId = span.parentSpanContext?.spanId;
    const key = parentId !== undefined && ids.has(parentId) ? parentId : undefined;
    const siblings = children.get(key) ?? [];
    siblings.push(span);
    children.set(key, siblings);
  }

  const rows: TreeRow[] = [];
  const stack: TreeRow[] = [];
  const visitChildren = (parentId: string | undefined, depth: number): void => {
    for (const [index, span] of (children.get(parentId) ?? []).toReversed().entries()) {
      const offsetMillis = millisBetween(byStart[0].startTime, span.startTime);
      const durationMillis = Math.max(0, millisBetween(span.startTime, span.endTime));
      stack.push({ span, depth, isLastChild: index === 0, offsetMillis, durationMillis });
    }
    children.delete(parentId);
  };
  visitChildren(undefined, 0);
  // Ids from a faulty generator can form a cycle, which no top span leads to.
  while (stack.length > 0 || children.size > 0) {
    const row = stack.pop();
    if (row) rows.push(row);
    visitChildren(row ? row.span.spanContext().spanId : children.keys().next().value, row ? row.depth + 1 : 0);
  }
  return rows;
}

export function totalMillis(rows: readonly TreeRow[]): number {
  return rows.reduce((latest, row) => Math.max(latest, row.offsetMillis + row.durationMillis), 0);
}
