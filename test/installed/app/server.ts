import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { get } from 'tracegate';

const server = createServer((_request, response) => get().span('work', () => response.end()));
server.listen(0, '127.0.0.1', async () => {
  await fetch(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
  process.exit();
});
