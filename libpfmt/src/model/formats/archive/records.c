#include "model/formats/archive/records.h"

#include "core/base/memory.h"

#define MAX_NAME_SIZE 1024
#define MAX_RECORDS 2000000

static bool make_lowercase_key(char key[MAX_NAME_SIZE + 1], const char *folder, pfmt_bytes name)
{
    const size_t folder_size = strlen(folder), size = folder_size + name.size;
    if (size > MAX_NAME_SIZE || memchr(name.data, '\0', name.size))
        return false;
    for (size_t at = 0; at < size; at++) {
        const uint8_t letter = at < folder_size ? (uint8_t)folder[at] : name.data[at - folder_size];
        key[at] = (char)(letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter);
    }
    key[size] = '\0';
    return true;
}

pfmt_status pfmt_records_add(pfmt_records *records, pfmt_bytes name, pfmt_record record,
                             pfmt_error *error)
{
    char key[MAX_NAME_SIZE + 1];
    if (!make_lowercase_key(key, "", name) || records->count == MAX_RECORDS)
        return pfmt_fail(error, PFMT_ERR_LIMIT,
                         "there are more than %d records, or one has an overlong name",
                         MAX_RECORDS);
    if (pfmt_name_map_has(&records->indices, key))
        return pfmt_fail_flaw(error, PFMT_FLAW_DUPLICATE_NAME, "",
                              "two records have the name \"%.200s\"", key);
    if (!PFMT_APPEND(records->records, records->count))
        return pfmt_fail_memory(error);
    records->records[records->count - 1] = record;
    return pfmt_name_map_set(&records->indices, key, records->count - 1, error);
}

pfmt_record *pfmt_records_find(const pfmt_records *records, const char *folder, pfmt_bytes name)
{
    char key[MAX_NAME_SIZE + 1];
    const size_t index =
        pfmt_name_map_get(&records->indices, make_lowercase_key(key, folder, name) ? key : NULL);
    return index != PFMT_NONE ? &records->records[index] : NULL;
}

void pfmt_records_release(pfmt_records *records)
{
    pfmt_name_map_release(&records->indices);
    free(records->records);
    *records = (pfmt_records){0};
}

pfmt_status pfmt_records_of_zip(pfmt_records *records, const pfmt_archive *zip, pfmt_error *error)
{
    for (const pfmt_member *member = zip->members; member < PFMT_END_OF(zip->members, zip->count);
         member++)
        if (member->kind == PFMT_MEMBER_FILE)
            PFMT_TRY(pfmt_records_add(records, pfmt_bytes_of(member->name),
                                      (pfmt_record){member->place, member->size}, error));
    return PFMT_OK;
}
