/* A recipe: it is either refused or taken, and cannot give what only the command line may. */
#include "cmd/lostimport/recipe.h"
#include "fuzz.h"

#include <sys/mman.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int fd = memfd_create("recipe", 0);
    require(fd >= 0 && write(fd, data, size) == (ssize_t)size, "a file can be written", NULL);
    char name[] = "data.csv";
    struct options options = {
        .arguments = (char *[]){name}, .argument_count = 1, .max_stranded = NO_LIMIT};
    struct job job = {&options, .max_stranded = NO_LIMIT};
    options.recipe = arena_printf(&job.arena, "/proc/self/fd/%d", fd);
    recipe_list_inputs(&job);
    require(job.input_count == (job.problems.errors == 0), "it is refused or taken", NULL);
    require(job.input_count == 0 || (!job.inputs[0].options.force && !job.inputs[0].options.output),
            "it holds only the options of a dataset", NULL);
    arena_free(&job.arena);
    close(fd);
    return 0;
}
