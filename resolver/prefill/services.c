/*
 * Finding the sub-services that have centres of their own, however small. A lostd names them with
 * each answer. Other software is asked for its list, and a file keeps that through an outage.
 */
#include "prefill.h"

#include "base/ascii.h"

#include <lostd/file.h>

#include <stdlib.h>
#include <unistd.h>

enum { ASK_AGAIN_MS = 3600000, RETRY_MS = 60000, FILE_MAX = 1 << 16 };

struct authority {
    const char *server;
    int64_t due;      /* steady */
    bool has_replied; /* or has failed to */
};

static bool add_task(struct prefill *prefill, struct section *section, const char *service,
                     bool of_addresses)
{
    size_t rows = of_addresses ? section->input->address_count : 0;
    if (section->task_count == SECTION_TASKS) {
        log_at(LOG_WARNING,
               "prefill \"%s\" has no room for %s; name it in the services of another section",
               section->input->settings->name, service);
        return true;
    }
    struct task *task = &section->tasks[section->task_count];
    *task = (struct task){prefill,      section,          service,
                          of_addresses, .outdated = true, .shares = {[PREFILL_UNKNOWN] = 1}};
    for (size_t list = 0; list < PIECE_LISTS; list++)
        TAILQ_INIT(&task->pieces[list]);
    if (!(task->spots = calloc(rows + 1, sizeof(*task->spots))))
        return false;
    task->spot_count = task->spot_room = task->rows_unknown = task->rows_surveyed = rows;
    section->task_count++;
    prefill->tasks[prefill->task_count++] = task;
    prefill->complete = false;
    prefill->unsynced = true;
    if (!of_addresses)
        samples_load(task);
    return true;
}

bool section_add_service(struct prefill *prefill, struct section *section, const char *service)
{
    const struct prefill_input *input = section->input;
    return input->problem ||
           ((!input->region || add_task(prefill, section, service, false)) &&
            (!input->settings->addresses || add_task(prefill, section, service, true)));
}

static struct file_path path_of(const char *data_dir)
{
    return file_path("%s/prefill-services", data_dir);
}

/* Returns whether it is new. */
static bool add(struct prefill *prefill, struct str name)
{
    for (size_t i = 0; i < prefill->service_count; i++) {
        if (str_equal(str_from(prefill->services[i]), name))
            return false;
    }
    const char *service =
        prefill->service_count < SECTION_TASKS
            ? lost_parse_service(&prefill->arena, arena_str(&prefill->arena, name).data, NULL)
            : NULL;
    if (!service || !ARENA_PUSH(&prefill->arena, prefill->services, prefill->service_count))
        return false;
    prefill->services[prefill->service_count - 1] = service;
    for (struct section *section = prefill->sections;
         section < prefill->sections + prefill->section_count; section++) {
        const struct prefill_settings *settings = section->input->settings;
        if (settings->finds_services && strcmp(service, settings->services[0]) != 0 &&
            lost_service_within(service, settings->services[0]))
            prefill->out_of_memory |= !section_add_service(prefill, section, service);
    }
    return true;
}

static bool add_all(struct prefill *prefill, struct str text)
{
    bool any = false;
    for (struct str word; (word = ascii_word(&text)).len > 0;)
        any |= add(prefill, word);
    return any;
}

static void save(const struct prefill *prefill)
{
    struct buf text = {0};
    struct error error;
    for (size_t i = 0; i < prefill->service_count; i++)
        buf_printf(&text, "%s\n", prefill->services[i]);
    if (!text.failed && !file_replace(path_of(prefill->data_dir).text, buf_str(&text), &error))
        log_at(LOG_WARNING, "cannot note prefill's services: %s", error.message);
    buf_free(&text);
}

void services_load(struct prefill *prefill)
{
    struct buf text = {0};
    if (buf_read_file(&text, path_of(prefill->data_dir).text, FILE_MAX, NULL))
        add_all(prefill, buf_str(&text));
    buf_free(&text);
}

void services_forget(const char *data_dir)
{
    (void)unlink(path_of(data_dir).text);
}

void services_on_entry(struct task *task, const struct cache_entry *entry)
{
    struct prefill *prefill = task->prefill;
    const struct lost_state *state = &entry->answer.state;
    if (!task->section->input->settings->finds_services || state->hop_count == 0 ||
        entry->answer.outcome != LOST_ANSWER)
        return;
    if (state->services) {
        add_all(prefill, str_from(state->services));
        return;
    }
    const char *last = state->hops[state->hop_count - 1].name;
    struct str server = {last, strcspn(last, " ")};
    for (size_t i = 0; i < prefill->authority_count; i++) {
        if (str_equal(str_from(prefill->authorities[i].server), server))
            return;
    }
    const char *copy = arena_copy(&prefill->arena, server.data, server.len);
    struct authority *authority =
        copy ? ARENA_PUSH(&prefill->arena, prefill->authorities, prefill->authority_count) : NULL;
    if (authority)
        authority->server = copy;
}

bool services_is_due(const struct prefill *prefill, int64_t now, size_t *authority)
{
    for (*authority = 0; *authority < prefill->authority_count; ++*authority) {
        if (now >= prefill->authorities[*authority].due)
            return true;
    }
    return false;
}

void services_ask(struct prefill *prefill, size_t authority, struct prefill_ask *ask)
{
    prefill->authorities[authority].due = INT64_MAX;
    ask->authority = authority + 1;
    ask->server = prefill->authorities[authority].server;
}

void services_on_answer(struct prefill *prefill, const struct prefill_ask *ask,
                        const struct resolver_query *query)
{
    struct authority *authority = &prefill->authorities[ask->authority - 1];
    bool is_silent = !query || query->shed || query->code == LOST_SERVER_TIMEOUT, any = false;
    *authority =
        (struct authority){ask->server, ask->sent + (is_silent ? RETRY_MS : ASK_AGAIN_MS), true};
    for (size_t i = 0; query && query->plan && i < query->plan->listed.service_count; i++)
        any |= add(prefill, str_from(query->plan->listed.services[i]));
    if (any)
        save(prefill);
}

bool services_are_known(const struct prefill *prefill)
{
    for (size_t i = 0; i < prefill->authority_count; i++) {
        if (!prefill->authorities[i].has_replied)
            return false;
    }
    return true;
}
