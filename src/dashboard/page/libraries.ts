import type { LibraryView } from '../views';
import { call, messageOf } from './api';
import { bar, byId, element, fill, formatBytes, formatCount, isInUse } from './dom';

const MAX_ROWS = 200;

interface Row {
  readonly node: HTMLTableRowElement;
  readonly toggle: HTMLButtonElement;
}

const table = byId('libraries');
const note = byId('libraries-note');
const filter = byId<HTMLInputElement>('library-filter');
const rows = new Map<string, Row>();
let latest: LibraryView[] = [];
let failure = '';
/** Counts changes, so that an answer asked for before one cannot undo it on the page. */
let changes = 0;

async function change(route: string, body: object): Promise<void> {
  changes++;
  try {
    latest = await call<LibraryView[]>(route, body);
    failure = '';
  } catch (error) {
    failure = `Nothing changed: ${messageOf(error)}`;
  }
  changes++;
  render();
}

function createRow({ name, version }: LibraryView): Row {
  const toggle = element('button', 'switch');
  toggle.role = 'switch';
  toggle.ariaLabel = version ? `${name}@${version}` : name;
  toggle.addEventListener(
    'click',
    () => void change('libraries', { name, version, enabled: toggle.ariaChecked !== 'true' }),
  );
  const numbers = Array.from({ length: 5 }, () => element('td', 'number'));
  return { toggle, node: element('tr', '', element('td', '', toggle), element('td'), element('td'), ...numbers) };
}

function updateRow({ node, toggle }: Row, library: LibraryView, topRate: number): void {
  const { name, version, enabled, rule, ruleSource, spansPerSecond, openSites = [] } = library;
  const [, title, rate, recorded, suppressed, errors, open, exported] = Array.from(node.cells);
  toggle.ariaChecked = String(enabled);
  node.className = enabled ? '' : 'off';
  const notes = [version, rule && `${enabled ? 'on' : 'off'} by ${rule} (${ruleSource})`].filter(Boolean).join(' · ');
  const leaks = openSites
    .slice(0, 2)
    .map((site) => element('pre', '', `${site.open} open, started ${site.stack.split('\n')[0]}`));
  fill(title, element('b', '', name || '(no name)'), element('small', '', notes), ...leaks);
  fill(
    rate,
    element('span', 'rate', element('span', 'number', formatCount(spansPerSecond)), bar(0, spansPerSecond / topRate)),
  );
  fill(recorded, formatCount(library.recorded));
  fill(suppressed, formatCount(library.suppressed));
  fill(errors, element('span', library.errors > 0 ? 'bad' : '', formatCount(library.errors)));
  fill(open, formatCount(library.open));
  fill(exported, library.exportedBytes > 0 ? formatBytes(library.exportedBytes) : '–');
}

function render(): void {
  const matching = latest.filter(({ name }) => name.toLowerCase().includes(filter.value.trim().toLowerCase()));
  const topRate = Math.max(...latest.map(({ spansPerSecond }) => spansPerSecond));
  const nodes = matching.slice(0, MAX_ROWS).map((library) => {
    const key = JSON.stringify([library.name, library.version]);
    const row = rows.get(key) ?? createRow(library);
    rows.set(key, row);
    updateRow(row, library, topRate);
    return row.node;
  });
  if (isInUse(table)) table.append(...nodes.filter((node) => !node.isConnected));
  else if (nodes.length !== table.children.length || nodes.some((node, index) => table.children[index] !== node)) {
    table.replaceChildren(...nodes);
  }
  const hidden = matching.length - nodes.length;
  fill(
    note,
    failure || (nodes.length === 0 ? 'No library to show.' : hidden > 0 ? `${hidden} more: filter to find them.` : ''),
  );
}

export async function refreshLibraries(): Promise<void> {
  const changesBefore = changes;
  const libraries = await call<LibraryView[]>('libraries');
  if (changes !== changesBefore) return;
  latest = libraries;
  render();
}

filter.addEventListener('input', render);
byId('reset').addEventListener('click', () => void change('libraries/reset', {}));
