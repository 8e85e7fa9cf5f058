#include "model/formats/base/shard_name.h"

#include "model/formats/base/name_pattern.h"

#include <stdio.h>
#include <stdlib.h>

#define DIGITS "0123456789"
#define NUMBER_SIZE 5

pfmt_shard_name pfmt_shard_name_parse(const char *path)
{
    const char *name = pfmt_base_name(path);
    for (const char *middle = name; (middle = strstr(middle, "-of-")); middle++) {
        const char *count = middle + strlen("-of-");
        if (middle - name >= NUMBER_SIZE && strspn(middle - NUMBER_SIZE, DIGITS) == NUMBER_SIZE &&
            strspn(count, DIGITS) >= NUMBER_SIZE)
            return (pfmt_shard_name){middle - NUMBER_SIZE, strtoul(middle - NUMBER_SIZE, NULL, 10),
                                     strtoul(count, NULL, 10)};
    }
    return (pfmt_shard_name){0};
}

char *pfmt_shard_name_sibling(const char *path, unsigned long number)
{
    const char *digits = pfmt_shard_name_parse(path).digits;
    char *sibling;
    const int size =
        asprintf(&sibling, "%.*s%05lu%s", (int)(digits - path), path, number, digits + NUMBER_SIZE);
    return size < 0 ? NULL : sibling;
}
