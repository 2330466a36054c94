/* Reads the files that the prefill sections name. */
#include "prefill_input.h"

#include <lostd/table.h>

#include <inttypes.h>

struct address_file {
    struct arena *arena, scratch;
    struct prefill_input *input;
    size_t skipped;
    struct error first_fault;
};

/* One bad row must not cost the other subscribers their prefill, or stop the daemon's start. */
static bool take_row(void *context, const struct table_row *row, struct error *error)
{
    struct address_file *file = context;
    struct prefill_input *input = file->input;
    struct lost_location location;
    struct error fault;
    arena_reset(&file->scratch);
    if (!table_location(&file->scratch, row, &location, &fault)) {
        if (file->skipped++ == 0)
            error_set(&file->first_fault, "line %" PRId64 ": %s", row->line, fault.message);
        return true;
    }
    struct str *slot = ARENA_PUSH(file->arena, input->addresses, input->address_count);
    if (slot)
        *slot = prefill_pack(file->arena, &location);
    return !file->arena->failed || error_set(error, "out of memory");
}

static bool load_addresses(struct arena *arena, struct prefill_input *input, struct error *error)
{
    const char *path = input->settings->addresses;
    struct address_file file = {.arena = arena, .input = input};
    bool ok = table_read_file(path,
                              &(struct table_reader){.encoding = input->settings->encoding,
                                                     .confidential = true,
                                                     .takes_faulty_rows = true,
                                                     .row = take_row,
                                                     .context = &file},
                              error);
    arena_free(&file.scratch);
    if (ok && input->address_count == 0)
        return error_set(error, "%s: no usable address%s%s", path, file.skipped ? "; " : "",
                         file.first_fault.message);
    if (ok && file.skipped > 0)
        log_at(LOG_WARNING, "%s: %zu of %zu rows are left out of prefill; the first is %s", path,
               file.skipped, file.skipped + input->address_count, file.first_fault.message);
    return ok;
}

bool prefill_input_load(struct arena *arena, const struct config *config,
                        struct prefill_input *input, struct error *error)
{
    const struct prefill_settings *settings = input->settings;
    *input = (struct prefill_input){settings};
    if (settings->region && !(input->region = geo_region_from_file(arena, settings->region, error)))
        return config_blame(config, settings->region, error);
    return !settings->addresses || load_addresses(arena, input, error) ||
           config_blame(config, settings->addresses, error);
}
