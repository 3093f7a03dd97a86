const fs = require('node:fs');

/** On Linux `maxRSS` starts at the size of the parent that forked the process, which would hide any smaller peak. */
exports.peakMebibytes = () =>
  process.platform === 'linux'
    ? /VmHWM:\s*(\d+)/.exec(fs.readFileSync('/proc/self/status', 'latin1'))[1] / 1024
    : process.resourceUsage().maxRSS / 1024;

/** In MiB, by V8's own statistics. Ask for the peak first, because loading `node:v8` adds to it. */
exports.memoryParts = () => {
  const v8 = require('node:v8');
  const { total_physical_size: heap, peak_malloced_memory: zones } = v8.getHeapStatistics();
  const young = v8.getHeapSpaceStatistics().find((space) => space.space_name === 'new_space').physical_space_size;
  return { young: young / 2 ** 20, old: (heap - young) / 2 ** 20, zones: zones / 2 ** 20 };
};
