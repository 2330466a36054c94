/* lostimport: loads GIS files and spreadsheets into lostd's store. */
#include "catalog.h"
#include "check.h"
#include "export.h"
#include "import.h"
#include "options.h"

#include <lostd/config.h>

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

enum { EXIT_REFUSED = 1, EXIT_USAGE = 2, EXIT_FINDINGS = 3 };
enum { PROGRESS_DELAY = 500 };

/* An ordinary file is written under another name, so that a failure leaves the old one. */
struct output {
    FILE *stream;
    const char *path, *draft;
};

static bool same_file(const struct stat *status, const char *path)
{
    struct stat other;
    return stat(path, &other) == 0 && other.st_dev == status->st_dev &&
           other.st_ino == status->st_ino;
}

static bool open_output(struct job *job, struct output *output)
{
    const struct options *options = job->options;
    struct stat status;
    *output = (struct output){stdout, options->output};
    if (!output->path || strcmp(output->path, "-") == 0)
        return true;
    bool exists = stat(output->path, &status) == 0;
    for (size_t i = 0; exists && options->action == ACTION_CHECK && i < options->argument_count;
         i++)
        if (same_file(&status, options->arguments[i]))
            return problems_error(&job->problems, "--output %s is a file to check", output->path);
    if (lstat(output->path, &status) != 0 || S_ISREG(status.st_mode))
        output->draft = arena_printf(&job->arena, "%s.%d.new", output->path, (int)getpid());
    output->stream = output->draft ? fopen(output->draft, "wxe") : fopen(output->path, "we");
    return output->stream ||
           problems_error(&job->problems, "%s: %s", output->path, strerror(errno));
}

static bool close_output(struct job *job, struct output *output, bool keep)
{
    bool ok = fflush(output->stream) == 0 && !ferror(output->stream);
    if (output->stream != stdout)
        ok &= fclose(output->stream) == 0;
    if (ok && keep && output->draft)
        ok = rename(output->draft, output->path) == 0;
    if (!ok)
        problems_error(&job->problems, "%s: %s", output->path ? output->path : "standard output",
                       strerror(errno));
    if (output->draft && !(ok && keep))
        unlink(output->draft);
    return ok && keep;
}

static int run(struct job *job)
{
    struct problems *problems = &job->problems;
    struct output output;
    if (job->options->action == ACTION_IMPORT || job->options->action == ACTION_REMOVE) {
        import_run(job);
        return problems->errors > 0 ? EXIT_REFUSED : EXIT_SUCCESS;
    }
    if (!open_output(job, &output))
        return EXIT_REFUSED;
    if (job->options->action == ACTION_CHECK) {
        if (!close_output(job, &output, check_run(job, output.stream)))
            return EXIT_REFUSED;
        return problems->errors + problems->warnings > 0 ? EXIT_FINDINGS : EXIT_SUCCESS;
    }
    if (job->options->action == ACTION_LIST)
        catalog_list(job);
    else
        export_run(job, output.stream);
    return close_output(job, &output, problems->errors == 0) ? EXIT_SUCCESS : EXIT_REFUSED;
}

static int configure_and_run(const struct options *options)
{
    struct error error;
    struct config *config = options->config ? config_load(options->config, &error) : NULL;
    bool writes =
        (options->action == ACTION_IMPORT || options->action == ACTION_REMOVE) && !options->dry_run;
    if ((options->config && !config) || (writes && !config_make_data_dir(config, &error))) {
        print_line(stderr, "lostimport: %s", error.message);
        config_release(config);
        return EXIT_REFUSED;
    }
    const char *temp_dir = getenv("TMPDIR");
    struct job job = {
        .options = options,
        .name = config ? config->name : "lostimport.invalid",
        .data_dir = config ? config->data_dir : NULL,
        .temp_dir = temp_dir && *temp_dir ? temp_dir : "/var/tmp",
        .now = clock_wall(),
        .problems = {.text = stderr,
                     .quiet = options->quiet,
                     .terminal = !options->quiet && isatty(STDERR_FILENO),
                     .next_progress = clock_steady() + PROGRESS_DELAY},
    };
    if (writes)
        job.temp_dir = job.data_dir;
    int status = run(&job);
    problems_progress_end(&job.problems);
    job_free(&job);
    config_release(config);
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
