#include "git/push_command.h"

#include "core/base/input.h"
#include "core/base/path.h"

#include <unistd.h>

#define MAX_ANCESTORS 32
#define MAX_COMMAND_SIZE (4 * PFMT_MIB)
#define MAX_NAME_SIZE 1024
#define EVERY_BRANCH "refs/heads/*"

/* Words that each end in a NUL. */
typedef struct {
    char *text;
    size_t size;
} word_list;

static const char *next_word(const word_list *words, const char *word)
{
    const char *next = word + strlen(word) + 1;
    return next < words->text + words->size ? next : NULL;
}

/* Leaves the text NULL if the process is gone or hidden. */
static pfmt_status read_process_file(word_list *file, long process, const char *name,
                                     pfmt_error *error)
{
    char path[64];
    uint8_t *bytes;
    snprintf(path, sizeof path, "/proc/%ld/%s", process, name);
    const pfmt_status status =
        pfmt_read_small_file(&bytes, &file->size, path, MAX_COMMAND_SIZE, error);
    file->text = (char *)bytes;
    if (status == PFMT_OK)
        file->text[file->size] = '\0';
    return status == PFMT_ERR_MEMORY ? status : PFMT_OK;
}

static pfmt_status step_to_parent(long *process, pfmt_error *error)
{
    word_list state;
    PFMT_TRY(read_process_file(&state, *process, "status", error));
    const char *line = state.text ? strstr(state.text, "\nPPid:") : NULL;
    *process = line ? strtol(line + strlen("\nPPid:"), NULL, 10) : 0;
    free(state.text);
    return PFMT_OK;
}

/* Git runs an alias as a new process, so the nearest git has the alias spelt out. */
static pfmt_status find_nearest_git(word_list *command, pfmt_error *error)
{
    long process = getppid();
    for (int level = 0; process > 0 && level < MAX_ANCESTORS; level++) {
        PFMT_TRY(read_process_file(command, process, "cmdline", error));
        if (command->text && pfmt_bytes_equal(pfmt_path_name(command->text), "git"))
            return PFMT_OK;
        free(command->text);
        command->text = NULL;
        PFMT_TRY(step_to_parent(&process, error));
    }
    return PFMT_OK;
}

/* Git takes any unambiguous start of a long option. */
static bool is_option(const char *word, const char *option)
{
    return strlen(word) > strlen("--") && strncmp(word, option, strlen(word)) == 0;
}

/* Returns the word "push", or NULL if git runs another command. */
static const char *find_push(const word_list *command)
{
    static const char *const with_value[] = {"-C",          "-c",          "--git-dir",
                                             "--work-tree", "--namespace", "--config-env"};
    const char *word = command->text ? next_word(command, command->text) : NULL;
    while (word && *word == '-') {
        const char *option = word;
        word = next_word(command, option);
        for (size_t index = 0; word && index < PFMT_COUNT_OF(with_value); index++)
            if (strcmp(option, with_value[index]) == 0)
                word = next_word(command, word);
    }
    return word && strcmp(word, "push") == 0 ? word : NULL;
}

/* Whether the next word is this option's value. In "-fo", the last letter takes it. */
static bool takes_value(const char *word)
{
    if (word[1] != '-')
        return strchr(word, 'o') == word + strlen(word) - 1;
    return is_option(word, "--push-option") || is_option(word, "--repo") ||
           is_option(word, "--receive-pack") || is_option(word, "--exec") ||
           is_option(word, "--recurse-submodules");
}

/* --follow-tags is not among these, because it sends only tags of commits that are sent. */
static const char *refspec_of_option(const char *word)
{
    return is_option(word, "--all") || is_option(word, "--branches") ? EVERY_BRANCH
           : is_option(word, "--tags")                               ? "refs/tags/*"
           : is_option(word, "--mirror")                             ? PFMT_EVERY_REF
                                                                     : NULL;
}

/* ":" sends the branches that both sides have, and only the remote knows which those are. */
static pfmt_status add(pfmt_name_set *refspecs, const char *refspec, pfmt_error *error)
{
    refspec += *refspec == '+';
    return pfmt_name_set_add(refspecs, strcmp(refspec, ":") == 0 ? EVERY_BRANCH : refspec, error);
}

/* With --delete, the arguments name refs that go away. */
static bool only_deletes(const word_list *command, const char *push)
{
    bool deletes = false, is_value = false;
    for (const char *word = push; (word = next_word(command, word)) && strcmp(word, "--") != 0;) {
        if (!is_value && (strcmp(word, "-d") == 0 || is_option(word, "--delete")))
            deletes = true;
        else if (is_option(word, "--no-delete"))
            deletes = false;
        is_value = !is_value && *word == '-' && takes_value(word);
    }
    return deletes;
}

static pfmt_status add_arguments(pfmt_name_set *refspecs, const word_list *command,
                                 const char *push, pfmt_error *error)
{
    bool has_remote = false, has_options = true, is_value = false;
    for (const char *word = push; (word = next_word(command, word));) {
        if (is_value) {
            is_value = false;
        } else if (has_options && strcmp(word, "--") == 0) {
            has_options = false;
        } else if (has_options && *word == '-' && word[1]) {
            is_value = takes_value(word);
            if (refspec_of_option(word))
                PFMT_TRY(add(refspecs, refspec_of_option(word), error));
        } else if (has_remote) {
            PFMT_TRY(add(refspecs, word, error));
        } else {
            has_remote = true;
        }
    }
    return PFMT_OK;
}

/* What git sends when the command names nothing. */
static pfmt_status add_configured(pfmt_name_set *refspecs, const pfmt_repository *repo,
                                  const char *remote)
{
    char name[MAX_NAME_SIZE];
    snprintf(name, sizeof name, "remote.%s.mirror", remote);
    if (pfmt_repository_flag(repo, name))
        return add(refspecs, PFMT_EVERY_REF, repo->error);

    const word_list config = {repo->config.text, repo->config.size};
    snprintf(name, sizeof name, "remote.%s.push\n", remote);
    for (const char *entry = config.text; entry; entry = next_word(&config, entry))
        if (pfmt_starts_with(entry, name))
            PFMT_TRY(add(refspecs, entry + strlen(name), repo->error));
    if (refspecs->count > 0)
        return PFMT_OK;
    const char *mode = pfmt_repository_setting(repo, "push.default");
    return add(refspecs, mode && strcmp(mode, "matching") == 0 ? ":" : "HEAD", repo->error);
}

pfmt_status pfmt_push_command_read(pfmt_name_set *refspecs, bool *is_running,
                                   const pfmt_repository *repo, const char *remote)
{
    word_list command = {0};
    PFMT_TRY(find_nearest_git(&command, repo->error));
    const char *push = find_push(&command);
    *is_running = push != NULL;
    const bool sends = push && !only_deletes(&command, push);
    pfmt_status status = sends ? add_arguments(refspecs, &command, push, repo->error) : PFMT_OK;
    if (status == PFMT_OK && sends && refspecs->count == 0)
        status = add_configured(refspecs, repo, remote);
    free(command.text);
    return status;
}
