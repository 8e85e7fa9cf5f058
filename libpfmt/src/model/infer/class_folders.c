/* Tells the class of each picture from the name of its folder. */
#include "model/infer/samples.h"

#include "core/base/name_list.h"

#include <stdlib.h>

#define DIGITS "0123456789"
#define HINT                                                                                    \
    "name each folder by its label or its class's number, or give --labels the folders' names " \
    "in the order of the classes"

typedef enum {
    BY_LABEL,
    BY_NUMBER,
    BY_WORDNET_ID,
} scheme;

typedef struct {
    const pfmt_tree_entry *const *pictures;
    size_t count;
    const json_t *labels;
    size_t class_count;
} data_set;

static pfmt_bytes folder_of(const pfmt_tree_entry *picture)
{
    return (pfmt_bytes){(const uint8_t *)picture->name, strcspn(picture->name, "/")};
}

/* Returns SIZE_MAX unless exactly one class has this label. ImageNet has two cranes. */
static size_t find_label(const json_t *labels, pfmt_bytes name)
{
    size_t found = SIZE_MAX, matches = 0;
    for (size_t index = 0; index < json_array_size(labels); index++) {
        const char *label = json_string_value(json_array_get(labels, index));
        if (label && pfmt_bytes_equal(name, label)) {
            found = index;
            matches++;
        }
    }
    return matches == 1 ? found : SIZE_MAX;
}

/* Such as "n01440764". Only ids of one length sort as their numbers do. */
static bool is_wordnet_id(const data_set *self, pfmt_bytes name)
{
    return name.size > 2 && name.size == folder_of(*self->pictures).size && *name.data == 'n' &&
           strspn((const char *)name.data + 1, DIGITS) == name.size - 1;
}

/* `place` is the folder's position in sorted order. Returns SIZE_MAX if the scheme does not fit. */
static size_t class_of_folder(const data_set *self, scheme how, pfmt_bytes name, size_t place)
{
    const char *text = (const char *)name.data;
    const size_t labelled = find_label(self->labels, name);
    size_t class = labelled;
    if (how == BY_NUMBER)
        class = strspn(text, DIGITS) == name.size ? strtoull(text, NULL, 10) : SIZE_MAX;
    if (how == BY_WORDNET_ID)
        class = is_wordnet_id(self, name) ? place : SIZE_MAX;
    /* No other scheme may contradict a label. */
    return labelled == SIZE_MAX || labelled == class ? class : SIZE_MAX;
}

/* Returns the number of folders, and lists in `misfits` those that the scheme does not fit. */
static size_t apply_scheme(size_t *classes, pfmt_name_list *misfits, const data_set *self,
                           scheme how)
{
    size_t folders = 0;
    for (size_t index = 0; index < self->count; index++) {
        const pfmt_bytes name = folder_of(self->pictures[index]);
        if (index > 0 &&
            strncmp((const char *)name.data, self->pictures[index - 1]->name, name.size + 1) == 0) {
            classes[index] = classes[index - 1];
            continue;
        }
        classes[index] = class_of_folder(self, how, name, folders++);
        if (classes[index] >= self->class_count)
            pfmt_name_list_add(misfits, name);
    }
    return folders;
}

pfmt_status pfmt_classes_of_folders(size_t *classes, const pfmt_tree_entry *const *pictures,
                                    size_t count, const json_t *labels, size_t class_count,
                                    pfmt_error *error)
{
    const data_set self = {pictures, count, labels, class_count};
    for (size_t index = 0; index < count; index++)
        if (!strchr(pictures[index]->name, '/'))
            return pfmt_fail_hint(
                error, PFMT_ERR_USAGE,
                "put each image into a folder that is named by its label or its class's number",
                "its folders do not tell the class of \"%.200s\", which is in none of them",
                pictures[index]->name);

    pfmt_name_list fewest = {SIZE_MAX};
    for (scheme how = BY_LABEL; how <= BY_WORDNET_ID; how++) {
        pfmt_name_list misfits = {0};
        const size_t folders = apply_scheme(classes, &misfits, &self, how);
        if (how == BY_WORDNET_ID && folders != class_count)
            break;
        if (misfits.count == 0)
            return PFMT_OK;
        if (misfits.count < fewest.count)
            fewest = misfits;
    }
    return pfmt_fail_hint(error, PFMT_ERR_USAGE, HINT,
                          "these folders do not tell which of the model's %zu classes they hold%s: "
                          "%s%s",
                          class_count, labels ? "" : ", since it has no labels", fewest.text,
                          fewest.count > PFMT_NAMES_SHOWN ? " and more" : "");
}
