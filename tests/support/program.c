#include "support/program.h"

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

outcome shell(const char *line)
{
    assert_non_null(getenv("PFMT"));
    char *words[] = {"sh", "-c",
                     text_of("pfmt() { \"$PFMT\" \"$@\"; }; { %s\n} </dev/null >.out 2>.err", line),
                     NULL};
    pid_t child;
    int status = 0;
    /* In a session of its own, it has no terminal to ask questions on. */
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
    assert_int_equal(posix_spawnp(&child, "sh", NULL, &attributes, words, environ), 0);
    posix_spawnattr_destroy(&attributes);
    assert_int_equal(waitpid(child, &status, 0), child);
    const outcome result = {WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status),
                            (char *)read_file(".out").data, (char *)read_file(".err").data};
    unlink(".out");
    unlink(".err");
    /* A sanitizer exits with 1, which a test may expect for another reason. */
    if (strstr(result.err, "Sanitizer") || strstr(result.err, "runtime error"))
        fail_msg("%s", result.err);
    return result;
}

outcome check_exit(int code, const char *command, const char *file, int line)
{
    const outcome result = shell(command);
    if (result.code != code) {
        print_error("`%s` exits with %d, not %d:\n%s%s", command, result.code, code, result.out,
                    result.err);
        _fail(file, line);
    }
    return result;
}

json_t *json_find(json_t *root, const char *path)
{
    char *rest = text_of("%s", path);
    for (const char *name; *path && (name = strsep(&rest, "/"));)
        root = json_is_array(root) ? json_array_get(root, strtoul(name, NULL, 10))
                                   : json_object_get(root, name);
    return root;
}

const char *json_at(const char *text, const char *path)
{
    json_t *root = json_loads(text, 0, NULL);
    char *part = json_dumps(json_find(root, path), JSON_COMPACT | JSON_ENCODE_ANY);
    if (!part)
        fail_msg("there is no \"%s\" in: %s", path, text);
    const char *kept = text_of("%s", part ? part : "");
    free(part);
    json_decref(root);
    return kept;
}
