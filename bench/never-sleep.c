// Preloaded into wrk, so that it polls and never sleeps. A server's write pays for waking a sleeping client, and a
// slower server finds it asleep more often: that would be counted as the cost of its tracer.
#include <sys/epoll.h>

int epoll_wait(int poller, struct epoll_event *events, int count, int timeout) {
  return epoll_pwait(poller, events, count, 0, 0);
}
