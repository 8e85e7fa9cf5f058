#include "model/formats/base/word_list.h"

#include <fnmatch.h>
#include <string.h>

#define MAX_PATTERN_SIZE 127

bool pfmt_word_list_has(const char *list, const char *name)
{
    const size_t name_length = strlen(name);
    for (size_t length; (length = strcspn(list, " ")) > 0; list += length + 1) {
        char pattern[MAX_PATTERN_SIZE + 1] = "";
        if (strcspn(list, " *[") < length && length > 1 && length <= MAX_PATTERN_SIZE
                ? fnmatch(memcpy(pattern, list, length), name, 0) == 0
                : length == name_length && memcmp(list, name, length) == 0)
            return true;
    }
    return false;
}
