/* Who is running this program, for the history. */
#include <lostd/base.h>

#include <pwd.h>
#include <stdlib.h>
#include <unistd.h>

const char *user_name(void)
{
    const char *sudoer = getenv("SUDO_USER");
    const struct passwd *user = getpwuid(getuid());
    return sudoer && *sudoer ? sudoer : user ? user->pw_name : "unknown";
}
