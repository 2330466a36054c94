/* lostimport: loads GIS files and spreadsheets into lostd's store. */
#include "cmd/lostimport/check/check.h"
#include "cmd/lostimport/load/catalog.h"
#include "cmd/lostimport/recipe/options.h"
#include "cmd/lostimport/recipe/recipe.h"
#include "cmd/lostimport/recipe/suggest.h"
#include "export.h"
#include "import.h"

#include <lostd/config.h>

#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

enum { EXIT_REFUSED = 1, EXIT_USAGE = 2, EXIT_FINDINGS = 3 };
enum { PROGRESS_DELAY = 500 };
enum { DEFAULT_TOLERANCE = 50 }; /* metres, as in the configuration */

static int run(struct job *job)
{
    struct problems *problems = &job->problems;
    enum action action = job->options->action;
    struct output output;
    if (action == ACTION_IMPORT || action == ACTION_CHECK)
        recipe_list_inputs(job);
    if ((action == ACTION_CHECK && problems->errors > 0) || !output_open(job, &output))
        return EXIT_REFUSED;
    if (options_change_store(job->options)) {
        import_run(job, &output);
        return problems->errors > 0 ? EXIT_REFUSED : EXIT_SUCCESS;
    }
    if (action == ACTION_CHECK) {
        if (!output_close(job, &output, check_run(job, output.stream)))
            return EXIT_REFUSED;
        return problems->errors + problems->warnings > 0 ? EXIT_FINDINGS : EXIT_SUCCESS;
    }
    if (action == ACTION_LIST)
        catalog_list(job);
    else
        (action == ACTION_SUGGEST ? suggest_run : export_run)(job, output.stream);
    return output_close(job, &output, problems->errors == 0) ? EXIT_SUCCESS : EXIT_REFUSED;
}

static int configure_and_run(const struct options *options)
{
    struct error error;
    struct config *config = options->config ? config_load(options->config, &error) : NULL;
    bool writes = options_change_store(options) && !options->dry_run;
    if ((options->config && !config) || (writes && !config_make_data_dir(config, &error))) {
        print_line(stderr, "lostimport: %s", error.message);
        config_free(config);
        return EXIT_REFUSED;
    }
    const char *temp_dir = getenv("TMPDIR");
    struct job job = {
        .options = options,
        .config = config,
        .name = config ? config->name : "lostimport.invalid",
        .data_dir = config ? config->data_dir : NULL,
        .temp_dir = temp_dir && *temp_dir ? temp_dir : "/var/tmp",
        .now = clock_wall(),
        .tolerance = config ? config->sync.tolerance : DEFAULT_TOLERANCE,
        .gap_width = config ? config->resolver.gap_width : 0,
        .max_stranded = options->max_stranded,
        .problems = {.text = stderr,
                     .grouped = true,
                     .quiet = options->quiet,
                     .terminal = !options->quiet && isatty(STDERR_FILENO),
                     .next_progress = clock_steady() + PROGRESS_DELAY},
    };
    if (writes)
        job.temp_dir = job.data_dir;
    int status = run(&job);
    problems_flush(&job.problems);
    job_free(&job);
    config_free(config);
    return status;
}

int main(int argc, char **argv)
{
    struct arena arena = {0};
    struct options options;
    struct error error;
    int status = EXIT_SUCCESS;
    /* A limit on file size is then an error like a full disk. */
    (void)signal(SIGXFSZ, SIG_IGN);
    /* Calls come before imports. This fails, harmlessly, if the priority is lower already. */
    (void)setpriority(PRIO_PROCESS, 0, 5);
    if (!options_parse(&arena, argc, argv, &options, &error)) {
        print_line(stderr, "lostimport: %s", error.message);
        print_line(stderr, "Try lostimport --help.");
        status = EXIT_USAGE;
    } else if (options.action == ACTION_HELP) {
        options_write_help(stdout);
    } else if (options.action == ACTION_VERSION) {
        puts("lostimport " LOSTD_VERSION);
    } else {
        status = configure_and_run(&options);
    }
    arena_free(&arena);
    return status;
}
