import { formatMillis } from '../../support/format-millis';
import type { SpanView, TraceSummary, TraceView } from '../views';
import { call } from './api';
import { bar, byId, element, facts, fill, isInUse, plural } from './dom';

const list = byId('traces');
const waterfall = byId('waterfall');
const errorsOnly = byId<HTMLInputElement>('errors-only');
let shownId: number | undefined;
/** Until the user picks a trace, the newest is shown. */
let isFollowing = true;
let listed = '';

function spanRow(span: SpanView, totalMillis: number, showsService: boolean): HTMLElement {
  const failed = span.error !== undefined;
  const origin = showsService ? `${span.service} · ${span.library}` : span.library;
  const name = element(
    'span',
    'clip',
    element('span', failed ? 'bad' : '', failed ? `✗ ${span.name}` : span.name),
    element('small', '', origin),
  );
  name.style.paddingLeft = `${14 * Math.min(span.depth, 12)}px`;
  const timing = bar(span.offsetMillis / totalMillis, span.durationMillis / totalMillis);
  const details = element(
    'div',
    'body',
    ...(failed ? [element('p', 'bad', span.error as string)] : []),
    facts([['name', span.name], ['kind', span.kind], ['span id', span.spanId], ...Object.entries(span.attributes)]),
    ...span.events.flatMap((event) => [element('h3', '', event.name), facts(Object.entries(event.attributes))]),
  );
  const summary = element('summary', '', name, timing, element('span', 'number', formatMillis(span.durationMillis)));
  return element('details', failed ? 'failed' : '', summary, details);
}

async function show(id: number): Promise<void> {
  shownId = id;
  markShown();
  const trace = await call<TraceView>(`traces/${id}`).catch(() => undefined);
  if (shownId !== id) return;
  if (!trace) return waterfall.replaceChildren(element('p', 'empty', 'Newer traces have taken the place of this one.'));
  const total = Math.max(...trace.spans.map((span) => span.offsetMillis + span.durationMillis));
  const showsService = new Set(trace.spans.map(({ service }) => service)).size > 1;
  const omitted = trace.omittedSpans > 0 ? ` · ${trace.omittedSpans} not shown` : '';
  const about = element('small', '', `${trace.traceId} · ${plural(trace.spanCount, 'span')}${omitted}`);
  waterfall.replaceChildren(
    element('div', 'title', element('h3', '', trace.name), about),
    ...trace.spans.map((span) => spanRow(span, total, showsService)),
  );
}

function markShown(): void {
  list.querySelectorAll('button').forEach((button) => (button.ariaCurrent = String(button.value === String(shownId))));
}

function listItem({ id, name, durationMillis, startedAt, spanCount, errorCount }: TraceSummary): HTMLElement {
  const button = element(
    'button',
    '',
    element('b', 'clip', name),
    element('span', 'number', formatMillis(durationMillis)),
    element('small', '', `${new Date(startedAt).toLocaleTimeString()} · ${plural(spanCount, 'span')}`),
    element('small', 'bad number', errorCount > 0 ? plural(errorCount, 'error') : ''),
  );
  button.value = String(id);
  // One stop for the Tab key, and the arrow keys within.
  button.tabIndex = -1;
  button.addEventListener('click', () => {
    isFollowing = false;
    void show(id);
  });
  return element('li', '', button);
}

export async function refreshTraces(): Promise<void> {
  const traces = (await call<TraceSummary[]>('traces')).filter(
    ({ errorCount }) => errorCount > 0 || !errorsOnly.checked,
  );
  if ((listed !== '' && list.children.length > 0 && isInUse(list)) || JSON.stringify(traces) === listed) return;
  listed = JSON.stringify(traces);
  list.replaceChildren(...traces.map(listItem));
  list.querySelector('button')?.removeAttribute('tabindex');
  markShown();
  if (!isFollowing) return;
  if (traces.length === 0) fill(waterfall, element('p', 'empty', 'No such trace has ended yet.'));
  else if (traces[0].id !== shownId && (shownId === undefined || !isInUse(waterfall))) await show(traces[0].id);
}

waterfall.addEventListener('click', () => (isFollowing = shownId === undefined));
errorsOnly.addEventListener('change', () => {
  isFollowing = true;
  shownId = undefined;
  // A failure shows in the page's status at the next refresh.
  refreshTraces().catch(() => {});
});
list.addEventListener('keydown', (event) => {
  if (event.key !== 'ArrowDown' && event.key !== 'ArrowUp') return;
  event.preventDefault();
  const item = (event.target as HTMLElement).closest('li');
  const button = (event.key === 'ArrowDown' ? item?.nextElementSibling : item?.previousElementSibling)?.querySelector(
    'button',
  );
  button?.focus();
  button?.click();
});
