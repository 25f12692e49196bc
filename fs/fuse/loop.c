#include "fs/fuse/loop.h"

#include "fs/util/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/eventfd.h>

/* A program that has had one reply usually asks again at once, and being woken for that costs more
 * than most requests. So the loop keeps looking for this long before it sleeps. */
#define SPIN_TIME (MILLISECOND / 10)

/* Looking is wasted on a slow program, and takes the processor from it on a busy machine. Each miss
 * doubles the number of waits that go without, up to this; each hit halves it. */
#define SPIN_PAUSE_MAX 256U

/* The most data that libfuse agrees to take in one request. */
#define REQUEST_PAGES_MAX 256

struct loop {
    struct server *server;
    struct fuse_session *session;
    int wake; /* readable once `stopping` */
    atomic_bool stopping;
    uint64_t last_request;
    bool spinning;
    unsigned spin_pause;
    unsigned sleeps_left;
};

static sigset_t stop_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    struct sigaction hangup;
    if (sigaction(SIGHUP, NULL, &hangup) != 0 || hangup.sa_handler != SIG_IGN)
        sigaddset(&signals, SIGHUP); /* but not under nohup */
    return signals;
}

void loop_block_signals(void)
{
    sigset_t signals = stop_signals();
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
}

/* Has a thread of its own, so that a slow request does not delay the news. */
static void *await_signal(void *context)
{
    struct loop *loop = context;
    const struct server_options *options = loop->server->options;
    sigset_t signals = stop_signals();
    int taken;
    sigwait(&signals, &taken);
    if (options->on_stop)
        options->on_stop(options->context);
    loop->stopping = true;
    eventfd_write(loop->wake, 1);
    return NULL;
}

static bool keep_spinning(struct loop *loop, uint64_t waited)
{
    if (loop->spinning && waited >= SPIN_TIME) {
        loop->spinning = false;
        loop->sleeps_left = loop->spin_pause;
        loop->spin_pause = (unsigned)min_u64(2 * loop->spin_pause + 1, SPIN_PAUSE_MAX);
    } else if (loop->sleeps_left) {
        loop->sleeps_left--;
    } else {
        loop->spinning = waited < SPIN_TIME && !loop->server->bulk;
    }
    return loop->spinning;
}

static void await_request(struct loop *loop)
{
    const struct server *server = loop->server;
    uint64_t waited = clock_now() - loop->last_request;
    if (keep_spinning(loop, waited))
        return;
    int timeout = -1;
    uint64_t idle = server->options->idle_seconds * SECOND;
    if (idle && !server->open_files && list_is_empty(&server->listings)) {
        if (waited >= idle)
            loop->stopping = true;
        timeout = (int)min_u64(divide_up(idle - min_u64(idle, waited), MILLISECOND), INT_MAX);
    }
    struct pollfd events[] = {{fuse_session_fd(loop->session), POLLIN}, {loop->wake, POLLIN}};
    poll(events, 2, timeout);
}

/* Reads the device itself: libfuse would report as an error the ECONNABORTED that an unmount gives
 * when it overtakes a request. */
static int serve(struct loop *loop)
{
    struct server *server = loop->server;
    size_t capacity = (size_t)getpagesize() * (REQUEST_PAGES_MAX + 1);
    AUTO_FREE void *request = malloc(capacity);
    if (!request)
        return -ENOMEM;
    bool ready = false;
    while (!loop->stopping && !fuse_session_exited(loop->session)) {
        ssize_t size = read(fuse_session_fd(loop->session), request, capacity);
        if (size < 0 && (errno == EAGAIN || errno == EINTR || errno == ENOENT)) {
            if (errno == EAGAIN)
                rests_answer(server);
            await_request(loop);
            continue;
        }
        if (size <= 0)
            return size == 0 || errno == ENODEV || errno == ECONNABORTED ? 0 : -errno;
        loop->spin_pause >>= loop->spinning;
        loop->spinning = server->bulk = false;
        fuse_session_process_buf(loop->session,
                                 &(struct fuse_buf){.size = (size_t)size, .mem = request});
        if (server->rests.size && --server->rest_patience == 0)
            rests_answer(server);
        loop->last_request = clock_now();
        if (server->initialised && !ready) {
            ready = true;
            server->options->on_ready(server->options->context);
        }
    }
    return 0;
}

int loop_run(struct server *server, struct fuse_session *session)
{
    int device = fuse_session_fd(session);
    AUTO_CLOSE int wake = eventfd(0, EFD_CLOEXEC);
    if (wake < 0 || fcntl(device, F_SETFL, fcntl(device, F_GETFL) | O_NONBLOCK) < 0)
        return -errno;
    struct loop loop = {server, session, wake, false, clock_now()};
    pthread_t watcher;
    TRY(thread_start(&watcher, "signals", await_signal, &loop));
    int result = serve(&loop);
    rests_answer(server);
    pthread_kill(watcher, SIGINT);
    pthread_join(watcher, NULL);
    return result;
}
