import type { StatusView } from '../views';
import { call, messageOf } from './api';
import { byId, fill } from './dom';
import { refreshLibraries } from './libraries';
import { refreshPolicy } from './policy';
import { refreshProcessors } from './processors';
import { refreshTraces } from './traces';

const REFRESH_MILLIS = 1000;

async function refreshStatus(): Promise<void> {
  const { service, pid } = await call<StatusView>('status');
  document.title = `${service} · tracegate`;
  fill(byId('service'), `${service} · process ${pid}`);
}

async function refresh(): Promise<void> {
  const connection = byId('connection');
  try {
    await Promise.all([refreshStatus(), refreshLibraries(), refreshTraces(), refreshPolicy(), refreshProcessors()]);
    connection.className = 'pill good';
    connection.title = '';
    fill(connection, 'Live');
  } catch (error) {
    connection.className = 'pill bad';
    connection.title = messageOf(error);
    fill(connection, 'Not connected');
  }
  // No frame comes while the tab is hidden, so a forgotten tab costs the process nothing.
  setTimeout(() => requestAnimationFrame(() => void refresh()), REFRESH_MILLIS);
}

void refresh();
