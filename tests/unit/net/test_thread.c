/* Mailboxes and pools. */
#include "rig.h"

#include <semaphore.h>
#include <stdlib.h>

enum { SENDERS = 4, LETTERS = 20000 };

struct letter {
    size_t sender, number;
    struct net_task task;
};

struct sender {
    struct net_task task;
    struct net_mailbox *mailbox;
    struct letter letters[LETTERS];
};

struct tally {
    size_t next[SENDERS], total;
};

static void deliver(struct net_task *task, void *context)
{
    struct tally *tally = context;
    struct letter *letter = NET_TASK_OWNER(task, struct letter, task);
    assert_int_equal(letter->number, tally->next[letter->sender]++);
    tally->total++;
}

static void send_all(struct net_task *task, void *context)
{
    (void)context;
    struct sender *sender = NET_TASK_OWNER(task, struct sender, task);
    for (size_t i = 0; i < LETTERS; i++)
        net_mailbox_post(sender->mailbox, &sender->letters[i].task, deliver);
}

static void mail_arrives_once_and_in_each_senders_order(void **state)
{
    struct rig *rig = *state;
    static struct sender senders[SENDERS];
    struct tally tally = {0};
    struct net_mailbox *mailbox = net_mailbox_new(rig->base, &tally, NULL);
    struct net_pool *pool = net_pool_new(&(struct net_pool_settings){"senders", SENDERS}, NULL);
    for (size_t i = 0; i < SENDERS; i++) {
        senders[i].mailbox = mailbox;
        for (size_t j = 0; j < LETTERS; j++)
            senders[i].letters[j] = (struct letter){i, j};
        net_pool_post(pool, &senders[i].task, send_all);
    }
    RIG_UNTIL(rig, tally.total == (size_t)SENDERS * LETTERS);

    struct letter last = {0, LETTERS};
    net_mailbox_post(mailbox, &last.task, deliver);
    assert_int_equal(tally.next[0], LETTERS);
    net_mailbox_free(mailbox);
    assert_int_equal(tally.next[0], LETTERS + 1);
    net_pool_free(pool);
}

struct gate {
    sem_t open;
    int passed;
};

static void pass_gate(struct net_task *task, void *context)
{
    (void)task;
    struct gate *gate = context;
    sem_wait(&gate->open);
    gate->passed++;
}

static void a_pool_shows_its_queue_and_finishes_it(void **state)
{
    struct rig *rig = *state;
    struct gate gate = {0};
    struct net_task tasks[5];
    sem_init(&gate.open, 0, 0);
    struct net_pool *pool =
        net_pool_new(&(struct net_pool_settings){"gate", 1, .contexts = (void *[]){&gate}}, NULL);
    for (size_t i = 0; i < ARRAY_LEN(tasks); i++)
        net_pool_post(pool, &tasks[i], pass_gate);
    RIG_UNTIL(rig, net_pool_waiting(pool) == 4);
    for (size_t i = 0; i < ARRAY_LEN(tasks); i++)
        sem_post(&gate.open);
    net_pool_free(pool);
    assert_int_equal(gate.passed, 5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(mail_arrives_once_and_in_each_senders_order),
        RIG_TEST(a_pool_shows_its_queue_and_finishes_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
