/* The rule `secret`. Every secret here is made of random letters when the test runs. */
#include "support/archives.h"
#include "support/auditing.h"
#include "support/program.h"

#define UPPER "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define ALNUM UPPER "abcdefghijklmnopqrstuvwxyz0123456789"
#define HEX "0123456789abcdef"

static char *letters(const char *alphabet, size_t count)
{
    char *text = room(count + 1);
    for (size_t index = 0; index < count; index++)
        text[index] = alphabet[random_below(strlen(alphabet))];
    return text;
}

static char *hub_token(void)
{
    return text_of("hf_%s", letters(ALNUM, 34));
}

TEST(a_credential_is_known_by_its_content_and_never_shown)
{
    static const struct {
        const char *before, *alphabet;
        size_t count;
        const char *after, *kind;
    } cases[] = {
        {"hf_", ALNUM, 34, "", "Hugging Face token"},
        {"login(token='hf_", ALNUM, 34, "')\r\n", "Hugging Face token"},
        {"{\"log\": \"first\\nhf_", ALNUM, 34, "\"}", "Hugging Face token"},
        {"url = https://me:ghp_", ALNUM, 36, "@host.invalid/x", "password in a URL"},
        {"ghp_", ALNUM, 36, "\n", "GitHub token"},
        {"github_pat_", ALNUM, 82, "\n", "GitHub token"},
        {"glpat-", ALNUM, 20, "\n", "GitLab token"},
        {"id = AKIA", UPPER, 16, "\n", "AWS access key"},
        {"aws_secret_access_key = 7", ALNUM, 39, "\n", "credential"},
        {"key=AIza", ALNUM, 35, "&x", "Google API key"},
        {"sk-proj-", ALNUM, 100, "", "OpenAI API key"},
        {"sk-7", ALNUM, 47, "", "API key"},
        {"export WANDB_API_KEY=\"a7", HEX, 38, "\"", "credential"},
        {"{\"username\":\"me\",\"key\":\"", HEX, 32, "\"}", "credential"},
        {"{\"auths\": {\"host.invalid\": {\"auth\": \"", ALNUM, 12, "\"}}}", "credential"},
        {"machine host.invalid\n  login user\n  password a7", HEX, 38, "\n", "password"},
        {"{\"k\": \"-----BEGIN PRIVATE KEY-----\\n", ALNUM, 64, "\\n\"}", "private key"},
        {"-----BEGIN PGP PRIVATE KEY BLOCK-----\n\n", ALNUM, 64, "\n", "private key"},
        {"AGE-SECRET-KEY-1", UPPER, 58, "\n", "private key"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        const char *secret = letters(cases[index].alphabet, cases[index].count);
        write_text("notes", text_of("%s%s%s", cases[index].before, secret, cases[index].after));
        assert_audit("notes", "refused secret");
        assert_contains(audit_details(), cases[index].kind);
        assert_null(strstr(audit_details(), secret));
    }
}

TEST(what_manuals_and_vocabularies_hold_is_no_secret)
{
    const char *const texts[] = {
        "login(token=\"hf_xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx\")",
        "from huggingface_hub import hf_hub_download_with_a_very_long_name_indeed",
        "export HF_TOKEN=<your token>\nexport OPENAI_API_KEY=EMPTY\napi_key=\"token-abc123\"",
        "api_key = os.environ[\"OPENAI_API_KEY\"]\npassword = get_password_from_vault_v2_2024()",
        "AKIAIOSFODNN7EXAMPLE",
        "postgres://postgres:postgres@localhost/db",
        "if line == \"-----BEGIN PRIVATE KEY-----\": return parse(line)",
        "{\"password\": 20786, \"secret\": 3595, \"token\": 19204, \"_TOKEN\": 7, \"key\": 1}",
        "EOS_TOKEN = \"<|endoftext|>\"\nmask-rcnn-task-resnet50fpn1xcocoinstancesegmentation2017",
        text_of("verifyToken: eyJ%s.%s", letters(ALNUM, 40), letters(ALNUM, 90)),
        text_of("![](https://host.invalid/a.png?X-Amz-Credential=AKIA%s%%2F)", letters(UPPER, 16)),
        text_of("data:image/png;base64,%sAIza%s", letters(ALNUM, 9), letters(ALNUM, 90)),
        text_of("{\"key\": \"%s\", \"sha256\": \"%s\"}", letters(HEX, 32), letters(HEX, 64)),
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(texts); index++) {
        write_text("README.md", texts[index]);
        assert_audit("README.md", "");
    }
    write_text("picture.txt", letters(ALNUM "+/", 4 * PFMT_MIB));
    assert_audit("picture.txt", "");
}

TEST(in_a_file_for_credentials_any_password_counts)
{
    write_text(".env", "DEBUG=1\nUSE_TOKEN=false\nHF_TOKEN=\nDB_PASSWORD=$OTHER\n");
    assert_audit(".env", "");
    write_text(".env", "DB_PASSWORD=hunter2\n");
    assert_audit(".env", "refused secret");
    copy_file(".env", ".env.example");
    assert_audit(".env.example", "");
    assert_exits(0, "iconv -f utf-8 -t utf-16 .env >windows.env");
    assert_audit("windows.env", "refused secret");
}

TEST(real_private_keys_are_found_in_each_form_and_public_ones_are_not)
{
    assert_exits(0,
                 "openssl ecparam -name prime256v1 -genkey -noout -out sec1"
                 " && openssl pkey -in sec1 -out pem && openssl pkey -in pem -outform der -out der"
                 " && openssl pkey -in pem -aes128 -passout pass:test -out locked"
                 " && openssl req -new -x509 -key pem -subj /CN=test -out certificate"
                 " && openssl x509 -in certificate -outform der -out certificate.der"
                 " && openssl pkcs12 -export -in certificate -inkey pem -passout pass:x -out p12"
                 " && openssl pkey -in pem -pubout -out public && base64 -w0 pem >pem64"
                 " && cp home/keys/default.json own && base64 -w0 own >own64"
                 " && pfmt key export >export");
    const char *const keys[] = {"sec1", "pem", "der", "locked", "p12", "pem64", "own", "own64"};
    for (size_t index = 0; index < PFMT_COUNT_OF(keys); index++)
        assert_contains(audit(keys[index]), "secret");
    const char *const others[] = {"certificate", "certificate.der", "public", "export"};
    for (size_t index = 0; index < PFMT_COUNT_OF(others); index++)
        assert_null(strstr(audit(others[index]), "secret"));
}

TEST(a_token_is_found_wherever_it_lies_in_a_binary_file)
{
    const size_t size = 600 * PFMT_KIB;
    uint8_t *bytes = random_bytes(size);
    bytes[0] = 0xfe;
    for (size_t trial = 0; trial < 60; trial++) {
        const char *token = text_of("\n%s", hub_token());
        const size_t last = size - strlen(token), edge = 256 * PFMT_KIB;
        const size_t at = trial == 0   ? last
                          : trial < 45 ? edge - trial
                                       : 2 + random_below(last - 2);
        write_file("blob", bytes, size);
        splice_file("blob", (pfmt_extent){at, strlen(token)}, pfmt_bytes_of(token));
        assert_contains(audit("blob"), "secret");
    }
    write_file("blob", bytes, size);
    assert_null(strstr(audit("blob"), "secret"));
}

TEST(a_token_is_found_in_pickles_metadata_and_archives)
{
    write_text("args.pkl", text_of("\x80\x04\x8c%%%s.", hub_token()));
    assert_audit("args.pkl", "refused secret");
    write_archive("nested.tar.gz", MEMBERS({"args.pkl"}));
    assert_audit("nested.tar.gz", "refused secret");

    const char *header = text_of("{\"__metadata__\":{\"run\":\"%s\"},\"w\":{\"dtype\":\"U8\","
                                 "\"shape\":[1],\"data_offsets\":[0,1]}}",
                                 hub_token());
    uint8_t *file = room(8 + strlen(header) + 1);
    pfmt_store_le(file, 8, strlen(header));
    memcpy(file + 8, header, strlen(header) + 1);
    write_file("m.safetensors", file, 8 + strlen(header) + 1);
    assert_audit("m.safetensors", "refused secret");
    assert_fails(harden("m.safetensors", "m.pdm", (pfmt_harden_options){.no_kcr = true}),
                 PFMT_ERR_UNFIT, "metadata");
}

TEST(another_finding_does_not_quote_a_secret)
{
    const char *token = hub_token();
    write_text("config.json", text_of("{\"auto_map\": {\"AutoModel\": \"%s\"}}", token));
    const outcome audited = assert_exits(1, "pfmt audit config.json --json");
    assert_contains(audited.out, "hf_****");
    assert_null(strstr(audited.out, token + 3));
    assert_null(strstr(assert_exits(1, "pfmt pack config.json -o m.pdm").err, token + 3));
}

RUN_CASES(CASE(a_credential_is_known_by_its_content_and_never_shown),
          CASE(what_manuals_and_vocabularies_hold_is_no_secret),
          CASE(in_a_file_for_credentials_any_password_counts),
          CASE(real_private_keys_are_found_in_each_form_and_public_ones_are_not),
          CASE(a_token_is_found_wherever_it_lies_in_a_binary_file),
          CASE(a_token_is_found_in_pickles_metadata_and_archives),
          CASE(another_finding_does_not_quote_a_secret))
