/* Mailboxes, through which other threads reach an event loop. */
#include <lostd/net/thread.h>

#include <errno.h>
#include <event2/event.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct net_mailbox {
    _Atomic(struct net_task *) newest;
    atomic_uint posting; /* senders that may still touch `fd` */
    struct event *event;
    void *context;
    int fd;
};

bool net_mailbox_flush(struct net_mailbox *mailbox)
{
    struct net_task *oldest = NULL;
    for (struct net_task *task = atomic_exchange(&mailbox->newest, NULL), *next; task;
         task = next) {
        next = task->next;
        task->next = oldest;
        oldest = task;
    }
    bool any = oldest != NULL;
    for (struct net_task *task = oldest, *next; task; task = next) {
        next = task->next;
        task->run(task, mailbox->context);
    }
    return any;
}

static void on_mail(evutil_socket_t fd, short what, void *mailbox)
{
    (void)what;
    eventfd_t count;
    (void)eventfd_read(fd, &count);
    net_mailbox_flush(mailbox);
}

struct net_mailbox *net_mailbox_new(struct event_base *base, void *context, struct error *error)
{
    struct net_mailbox *mailbox = calloc(1, sizeof(*mailbox));
    if (mailbox) {
        mailbox->context = context;
        mailbox->fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
        if (mailbox->fd >= 0)
            mailbox->event = event_new(base, mailbox->fd, EV_READ | EV_PERSIST, on_mail, mailbox);
        if (mailbox->event && event_add(mailbox->event, NULL) == 0)
            return mailbox;
    }
    error_set(error, "cannot make a mailbox: %s", strerror(errno));
    net_mailbox_free(mailbox);
    return NULL;
}

void net_mailbox_post(struct net_mailbox *mailbox, struct net_task *task, net_task_fn *run)
{
    task->run = run;
    atomic_fetch_add(&mailbox->posting, 1);
    struct net_task *before = atomic_load(&mailbox->newest);
    do
        task->next = before;
    while (!atomic_compare_exchange_weak(&mailbox->newest, &before, task));
    /* Whoever found the box empty has rung, or is about to. */
    if (!before)
        (void)eventfd_write(mailbox->fd, 1);
    atomic_fetch_sub(&mailbox->posting, 1);
}

void net_mailbox_free(struct net_mailbox *mailbox)
{
    if (!mailbox)
        return;
    /* A task can have run before its sender has returned from posting it. */
    while (net_mailbox_flush(mailbox) || atomic_load(&mailbox->posting) > 0)
        continue;
    if (mailbox->event)
        event_free(mailbox->event);
    if (mailbox->fd >= 0)
        close(mailbox->fd);
    free(mailbox);
}
