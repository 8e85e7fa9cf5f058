#include "review/diff/content.h"

#include "review/diff/value_text.h"

#include <stdio.h>

/* One step from a document's root toward a value. Only a change needs the whole path as text. */
typedef struct step {
    const struct step *parent;
    const char *name; /* NULL in an array */
    size_t index;
} step;

typedef struct {
    const pfmt_content_file *file;
    size_t count; /* of changed keys, listed or not */
} comparison;

static void note_kind(const pfmt_content_file *file, pfmt_change_kind kind)
{
    file->list->is_substantial |=
        kind == PFMT_CHANGE_CONTENT || !file->may_lack[kind == PFMT_CHANGE_REMOVED];
}

static pfmt_status append(const pfmt_content_file *file, pfmt_content_change change)
{
    pfmt_content_changes *list = file->list;
    const char **texts[] = {&change.file, &change.key, &change.before, &change.after,
                            &change.message};
    for (size_t index = 0; index < PFMT_COUNT_OF(texts); index++)
        if (*texts[index] && (*texts[index] = pfmt_arena_copy(&list->arena, *texts[index])) == NULL)
            return pfmt_fail_memory(file->error);
    return PFMT_PUSH(list->changes, list->count, file->error, change);
}

pfmt_status pfmt_content_add(const pfmt_content_file *file, pfmt_change_kind kind, const char *key,
                             const char *message)
{
    note_kind(file, kind);
    return append(file, (pfmt_content_change){kind, file->name, key, .message = message});
}

static void write_path(pfmt_short_text *key, const step *path)
{
    if (!path)
        return;
    write_path(key, path->parent);
    if (path->name)
        pfmt_key_text_add_name(key, path->name);
    else
        pfmt_key_text_add_index(key, path->index);
}

static pfmt_status add_key(comparison *self, const step *path, json_t *before, json_t *after)
{
    const pfmt_change_kind kind = !before  ? PFMT_CHANGE_ADDED
                                  : !after ? PFMT_CHANGE_REMOVED
                                           : PFMT_CHANGE_CONTENT;
    pfmt_short_text key = {0}, texts[2] = {0};
    char message[sizeof texts + 16];
    note_kind(self->file, kind);
    if (++self->count > PFMT_MAX_LISTED_KEYS)
        return PFMT_OK;
    write_path(&key, path);
    if (before)
        texts[0] = pfmt_value_text(key.text, before, after);
    if (after)
        texts[1] = pfmt_value_text(key.text, after, before);
    snprintf(message, sizeof message, "%s%s%s%s",
             !before  ? "added, "
             : !after ? "removed, was "
                      : "",
             texts[0].text, before && after ? " to " : "", texts[1].text);
    return append(self->file, (pfmt_content_change){kind, self->file->name, path ? key.text : NULL,
                                                    before ? texts[0].text : NULL,
                                                    after ? texts[1].text : NULL, message});
}

static pfmt_status compare(comparison *self, const step *path, json_t *before, json_t *after);

static pfmt_status compare_objects(comparison *self, const step *path, json_t *before,
                                   json_t *after)
{
    const char *name;
    json_t *member;
    json_object_foreach (before, name, member)
        PFMT_TRY(compare(self, &(step){path, name}, member, json_object_get(after, name)));
    json_object_foreach (after, name, member)
        if (!json_object_get(before, name))
            PFMT_TRY(add_key(self, &(step){path, name}, NULL, member));
    return PFMT_OK;
}

/* Sets the common end aside first, so that one inserted item does not shift all the others. */
static pfmt_status compare_arrays(comparison *self, const step *path, json_t *before, json_t *after)
{
    size_t ends[] = {json_array_size(before), json_array_size(after)};
    for (; ends[0] != ends[1] && ends[0] > 0 && ends[1] > 0; ends[0]--, ends[1]--)
        if (!json_equal(json_array_get(before, ends[0] - 1), json_array_get(after, ends[1] - 1)))
            break;
    for (size_t index = 0; index < pfmt_max(ends[0], ends[1]); index++)
        PFMT_TRY(compare(self, &(step){path, NULL, index},
                         index < ends[0] ? json_array_get(before, index) : NULL,
                         index < ends[1] ? json_array_get(after, index) : NULL));
    return PFMT_OK;
}

/* The recursion is safe because every reader limits the nesting depth. */
static pfmt_status compare(comparison *self, const step *path, json_t *before, json_t *after)
{
    if (json_is_object(before) && json_is_object(after))
        return compare_objects(self, path, before, after);
    if (json_is_array(before) && json_is_array(after))
        return compare_arrays(self, path, before, after);
    return json_equal(before, after) ? PFMT_OK : add_key(self, path, before, after);
}

pfmt_status pfmt_content_compare(const pfmt_content_file *file, json_t *before, json_t *after)
{
    comparison self = {file};
    char message[64];
    PFMT_TRY(compare(&self, NULL, before, after));
    if (self.count <= PFMT_MAX_LISTED_KEYS)
        return PFMT_OK;
    snprintf(message, sizeof message, "%zu keys differ in all", self.count);
    return append(file, (pfmt_content_change){PFMT_CHANGE_CONTENT, file->name, .message = message});
}

void pfmt_content_changes_release(pfmt_content_changes *list)
{
    free(list->changes);
    pfmt_arena_release(&list->arena);
    *list = (pfmt_content_changes){0};
}
