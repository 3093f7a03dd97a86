const http = require('node:http');
const { memoryParts, peakMebibytes } = require('./memory');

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

process.on('message', (message) => {
  if (message === 'memory') return process.send(memoryParts());
  const { userCPUTime, systemCPUTime } = process.resourceUsage();
  const failures = Math.floor(requests / FAILING_ONE_IN);
  process.send({ requests, failures, cpuMicros: userCPUTime + systemCPUTime, peakMebibytes: peakMebibytes() });
});
