#include "support/files.h"

#include "core/base/input.h"
#include "core/base/name_set.h"
#include "core/base/path.h"

#include <fcntl.h>
#include <unistd.h>

content read_file(const char *path)
{
    pfmt_input input;
    assert_ok(pfmt_input_open(&input, path, &here.error));
    const content whole = {room(input.size + 1), input.size};
    assert_ok(pfmt_input_read(&input, (pfmt_extent){0, whole.size}, whole.data, &here.error));
    pfmt_input_close(&input);
    return whole;
}

void write_file(const char *path, const void *bytes, size_t size)
{
    unlink(path);
    const int descriptor = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
    assert_int_equal(write(descriptor, bytes, size), size);
    assert_int_equal(close(descriptor), 0);
}

void write_text(const char *path, const char *text)
{
    write_file(path, text, strlen(text));
}

void copy_file(const char *from, const char *to)
{
    const content whole = read_file(from);
    write_file(to, whole.data, whole.size);
}

void write_json(const char *path, json_t *value)
{
    char *text = json_dumps(value, JSON_INDENT(2));
    assert_non_null(text);
    write_text(path, text_of("%s\n", text));
    free(text);
    json_decref(value);
}

void flip_bits(const char *path, uint64_t offset, uint8_t mask)
{
    uint8_t byte = 0;
    const int descriptor = open(path, O_RDWR | O_CLOEXEC);
    assert_int_equal(pread(descriptor, &byte, 1, (off_t)offset), 1);
    byte ^= mask;
    assert_int_equal(pwrite(descriptor, &byte, 1, (off_t)offset), 1);
    close(descriptor);
}

void splice_file(const char *path, pfmt_extent removed, pfmt_bytes inserted)
{
    const content file = read_file(path);
    const size_t rest = file.size - pfmt_extent_end(removed);
    uint8_t *bytes = room(file.size + inserted.size);
    memcpy(bytes, file.data, removed.offset);
    if (inserted.size > 0)
        memcpy(bytes + removed.offset, inserted.data, inserted.size);
    memcpy(bytes + removed.offset + inserted.size, file.data + pfmt_extent_end(removed), rest);
    write_file(path, bytes, removed.offset + inserted.size + rest);
}

bool exists(const char *path)
{
    struct stat state;
    return lstat(path, &state) == 0;
}

bool same_content(const char *left, const char *right)
{
    static uint8_t pieces[2][64 * PFMT_KIB];
    pfmt_input inputs[2];
    assert_ok(pfmt_input_open(&inputs[0], left, &here.error));
    assert_ok(pfmt_input_open(&inputs[1], right, &here.error));
    bool same = inputs[0].size == inputs[1].size;
    for (uint64_t at = 0; same && at < inputs[0].size; at += sizeof *pieces) {
        for (int side = 0; side < 2; side++)
            assert_ok(pfmt_input_read_padded(&inputs[side], (pfmt_extent){at, sizeof *pieces},
                                             pieces[side], &here.error));
        same = memcmp(pieces[0], pieces[1], sizeof *pieces) == 0;
    }
    pfmt_input_close(&inputs[0]);
    pfmt_input_close(&inputs[1]);
    return same;
}

const char *list_folder(const char *path)
{
    pfmt_name_set names;
    const char *list = "";
    assert_ok(pfmt_name_set_read(&names, path, &here.error));
    for (size_t index = 0; index < names.count; index++)
        list = text_of("%s%s ", list, names.names[index]);
    pfmt_name_set_release(&names);
    return list;
}

static pfmt_write_options write_options(void)
{
    pfmt_write_options options = {sizeof options, .no_compress = here.no_compress,
                                  .allow = here.allow};
    while (options.allow_count < PFMT_COUNT_OF(here.allow) && here.allow[options.allow_count])
        options.allow_count++;
    return options;
}

pfmt_status pack(const char *source, const char *destination)
{
    const pfmt_write_options options = write_options();
    return pfmt_pack(source, destination, here.key, &options, &here.runtime, &here.error);
}

pfmt_status harden(const char *source, const char *destination, pfmt_harden_options options)
{
    const pfmt_write_options write = write_options();
    options.struct_size = sizeof options;
    options.write = options.write ? options.write : &write;
    return pfmt_harden(source, destination, here.key, &options, &here.runtime, &here.error);
}

static pfmt_status try_open(pfmt_reader **reader, const char *path)
{
    return pfmt_reader_open(reader, path, here.policy, &here.runtime, &here.error);
}

pfmt_status inspect(pfmt_reader **out, const char *path, const pfmt_policy *policy)
{
    const pfmt_open_options options = {sizeof options, path, .policy = policy, &here.runtime,
                                       .inspect = true};
    return pfmt_reader_open_with(out, &options, &here.error);
}

pfmt_reader *open_reader(const char *path)
{
    pfmt_reader *reader;
    assert_ok(try_open(&reader, path));
    return reader;
}

pfmt_status verify(const char *path, pfmt_damage *damage)
{
    pfmt_reader *reader;
    if (damage)
        *damage = (pfmt_damage){0};
    PFMT_TRY(try_open(&reader, path));
    const pfmt_status status = pfmt_reader_verify(reader, &here.error);
    if (damage)
        *damage = pfmt_reader_damage(reader);
    pfmt_reader_free(reader);
    return status;
}

pfmt_status rekey(const char *path, const char *destination, const char *deployment)
{
    pfmt_reader *reader;
    const pfmt_rekey_options options = {sizeof options, deployment};
    PFMT_TRY(inspect(&reader, path, here.policy));
    const pfmt_status status = pfmt_rekey(reader, destination, here.key, &options, &here.error);
    pfmt_reader_free(reader);
    return status;
}

pfmt_status repair(const char *path, const char *destination)
{
    pfmt_reader *reader;
    PFMT_TRY(try_open(&reader, path));
    const pfmt_status status = pfmt_reader_repair(reader, destination, NULL, &here.error);
    pfmt_reader_free(reader);
    return status;
}

pfmt_status unpack(const char *path, const char *folder, const pfmt_key *canonical)
{
    pfmt_reader *reader;
    PFMT_TRY(try_open(&reader, path));
    const pfmt_unpack_options options = {sizeof options, canonical};
    const pfmt_status status = pfmt_unpack(reader, folder, &options, &here.error);
    pfmt_reader_free(reader);
    return status;
}

void drill(const char *path, const char *destination, pfmt_drill_options options)
{
    uint64_t changed;
    pfmt_reader *reader = open_reader(path);
    options.struct_size = sizeof options;
    options.force = true;
    assert_ok(pfmt_drill(reader, destination, &options, &changed, &here.error));
    pfmt_reader_free(reader);
}
