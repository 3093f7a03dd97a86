const http = require('node:http');

const FAILING_ONE_IN = 200;
let requests = 0;

function answer(request, response) {
  if (++requests % FAILING_ONE_IN === 0) response.statusCode = 500;
  response.end('{"id":7}');
}

const listener = process.argv[3] === 'express' ? require('express')().get('/users/:id', answer) : answer;

http.createServer(listener).listen(0, '127.0.0.1', function () {
  process.send({ port: this.address().port, readyMillis: performance.now() });
});

/** Asked for last, because loading `node:v8` adds to the peak. */
function memoryParts() {
  const v8 = require('node:v8');
  const { total_physical_size: heap, peak_malloced_memory: zones } = v8.getHeapStatistics();
  const young = v8.getHeapSpaceStatistics().find((space) => space.space_name === 'new_space').physical_space_size;
  return { young: young / 2 ** 20, old: (heap - young) / 2 ** 20, zones: zones / 2 ** 20 };
}

process.on('message', (message) => {
  if (message === 'memory') return process.send(memoryParts());
  const { userCPUTime, systemCPUTime } = process.resourceUsage();
  const failures = Math.floor(requests / FAILING_ONE_IN);
  const peakMebibytes = require('./peak').peakMebibytes();
  process.send({ requests, failures, cpuMicros: userCPUTime + systemCPUTime, peakMebibytes });
});
