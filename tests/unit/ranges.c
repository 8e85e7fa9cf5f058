/* Reading parts of tensors, and the files of a mount without FUSE. */
#include "support/models.h"

#include "mount/tree.h"
#include "mount/windows.h"

#include <sys/stat.h>

#define MAX_READS 12

static model *save_mixed_model(const char *path)
{
    model *made = model_new();
    model_add(made, "wide", PFMT_F32, "701 1203");
    model_add(made, "steps", PFMT_I64, "3");
    model_add(made, "narrow", PFMT_BF16, "333 515");
    model_add(made, "none", PFMT_F32, "0 4");
    model_add(made, "double", PFMT_F64, "65 1031");
    model_add(made, "bias", PFMT_F32, "701");
    model_save(made, path);
    return made;
}

static pfmt_extent random_range(uint64_t size)
{
    const uint64_t offset = random_below(size + 1);
    const uint64_t most = random_below(2) ? size - offset : pfmt_min(size - offset, 40);
    return (pfmt_extent){offset, random_below(most + 1)};
}

static void check_random_ranges(const char *path, const model *expected)
{
    pfmt_reader *reader = open_reader(path);
    for (int round = 0; round < 6; round++) {
        pfmt_tensor_read reads[MAX_READS];
        for (size_t at = 0; at < MAX_READS; at++) {
            const size_t index = random_below(expected->count);
            const pfmt_extent range = random_range(pfmt_reader_tensor(reader, index)->tensor.size);
            reads[at] = (pfmt_tensor_read){index, range.offset, range.size, malloc(range.size + 1)};
        }
        assert_ok(pfmt_reader_read_tensors(reader, reads, MAX_READS, &here.error));
        for (const pfmt_tensor_read *read = reads; read < reads + MAX_READS; read++) {
            const char *name = pfmt_reader_tensor(reader, read->index)->tensor.name;
            const uint8_t *values = expected->values[model_find(expected, name)];
            assert_memory_equal(read->values, values + read->offset, read->size);
            free(read->values);
        }
    }
    pfmt_reader_free(reader);
}

TEST(any_ranges_of_tensors_are_those_of_the_whole)
{
    const model *source = save_mixed_model("m.safetensors");
    assert_ok(pack("m.safetensors", "packed.pdm"));
    check_random_ranges("packed.pdm", source);
    const int widths[] = {6, 8, 16};
    for (size_t index = 0; index < PFMT_COUNT_OF(widths); index++) {
        assert_ok(harden("m.safetensors", "m.pdm",
                         (pfmt_harden_options){.bits = widths[index], .no_kcr = true}));
        drill("m.pdm", "bad.pdm", (pfmt_drill_options){.flip_rate = 1e-6});
        check_random_ranges("bad.pdm", model_unpack("m.pdm", NULL));
    }
}

TEST(a_range_outside_its_tensor_zeroes_every_buffer)
{
    save_mixed_model("m.safetensors");
    assert_ok(pack("m.safetensors", "m.pdm"));
    pfmt_reader *reader = open_reader("m.pdm");
    const uint64_t size = pfmt_reader_tensor(reader, 0)->tensor.size;
    const pfmt_tensor_read wrong[] = {{0, size - 7, 8}, {0, UINT64_MAX, 8}, {99, 0, 8}};
    for (size_t index = 0; index < PFMT_COUNT_OF(wrong); index++) {
        uint64_t first = 1, second = 1;
        pfmt_tensor_read reads[] = {{0, 0, sizeof first, &first}, wrong[index]};
        reads[1].values = &second;
        assert_fails(pfmt_reader_read_tensors(reader, reads, 2, &here.error), PFMT_ERR_USAGE,
                     "there is no tensor");
        assert_int_equal(first | second, 0);
    }
    assert_ok(pfmt_reader_read_tensors(reader, NULL, 0, &here.error));
    pfmt_reader_free(reader);
}

static void check_windows(const char *path, const char *folder)
{
    pfmt_reader *reader = open_reader(path);
    pfmt_file_windows windows = {reader};
    pfmt_mount_tree tree;
    assert_ok(pfmt_unpack(reader, folder, NULL, &here.error));
    assert_ok(pfmt_mount_tree_make(&tree, pfmt_reader_contents(reader), &here.error));
    assert_true(tree.plan.file_count > 0);
    for (size_t index = 0; index < tree.plan.file_count; index++) {
        const pfmt_planned_file *file = &tree.plan.files[index];
        const content expected = read_file(text_of("%s/%s", folder, file->path));
        uint8_t *bytes = room(expected.size);
        assert_int_equal(file->size, expected.size);
        for (int round = 0; round < 20; round++) {
            const pfmt_extent range = random_range(file->size);
            assert_ok(pfmt_file_windows_read(&windows, file, range, bytes, &here.error));
            assert_memory_equal(bytes, expected.data + range.offset, range.size);
        }
    }
    pfmt_file_windows_release(&windows);
    pfmt_mount_tree_release(&tree);
    pfmt_reader_free(reader);
}

TEST(a_mount_has_the_bytes_that_unpack_writes)
{
    save_mixed_model("m.safetensors");
    assert_ok(pack("m.safetensors", "packed.pdm"));
    check_windows("packed.pdm", "packed");
    assert_ok(harden("m.safetensors", "m.pdm", (pfmt_harden_options){.bits = 6, .no_kcr = true}));
    check_windows("m.pdm", "hardened");
}

static bool append_name(void *context, const char *name, bool is_folder)
{
    const char **names = context;
    *names = text_of("%s%s%s ", *names, name, is_folder ? "/" : "");
    return true;
}

static const char *names_in(const pfmt_mount_tree *tree, const char *folder)
{
    const char *names = "";
    assert_true(pfmt_mount_tree_list(tree, folder, append_name, &names));
    return names;
}

TEST(a_mount_lists_each_name_once)
{
    const char *folders[] = {"m", "m/a", "m/a/b", "m/a/empty", "m/a b"};
    const char *files[] = {"m/a/b/c", "m/a/b/d", "m/a/b.txt", "m/a b/e", "m/a.txt", "m/ab"};
    for (size_t index = 0; index < PFMT_COUNT_OF(folders); index++)
        assert_int_equal(mkdir(folders[index], 0700), 0);
    for (size_t index = 0; index < PFMT_COUNT_OF(files); index++)
        write_text(files[index], "text");
    assert_ok(pack("m", "m.pdm"));
    pfmt_reader *reader = open_reader("m.pdm");
    pfmt_mount_tree tree;
    const pfmt_planned_file *file;
    assert_ok(pfmt_mount_tree_make(&tree, pfmt_reader_contents(reader), &here.error));
    assert_string_equal(names_in(&tree, ""), "a/ a b/ a.txt ab ");
    assert_string_equal(names_in(&tree, "a"), "b/ b.txt empty/ ");
    assert_string_equal(names_in(&tree, "a/empty"), "");
    assert_true(pfmt_mount_tree_find(&file, &tree, "a/b/d") && file && file->size == 4);
    assert_true(pfmt_mount_tree_find(&file, &tree, "a/b") && !file);
    assert_true(pfmt_mount_tree_find(&file, &tree, "a/empty") && !file);
    assert_false(pfmt_mount_tree_find(&file, &tree, "a/e"));
    assert_false(pfmt_mount_tree_find(&file, &tree, "z"));
    pfmt_mount_tree_release(&tree);
    pfmt_reader_free(reader);
}

RUN_CASES(BOTH_FORMS(any_ranges_of_tensors_are_those_of_the_whole),
          CASE(a_range_outside_its_tensor_zeroes_every_buffer),
          BOTH_FORMS(a_mount_has_the_bytes_that_unpack_writes), CASE(a_mount_lists_each_name_once))
