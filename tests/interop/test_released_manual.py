"""The examples of the last release's manual, taken from git's history, work with this build.

They must succeed, but their messages may differ. Small models stand in for the ones that they name,
and an OCI layout for their registry. With `-s`, this prints how the blocks are accounted for.
"""

import collections
import importlib
import json
import re
import shlex
import shutil
import struct
import subprocess
from pathlib import Path

import pytest
import timm
import torch
import yaml
from PIL import Image
from safetensors.torch import load_file, save_file

import json_types
from conftest import ROOT, binding
from signing import make_chain, sign_with_chain
from test_install import BUILD
from test_manual import readers_shell, split_transcript  # noqa: F401
from test_s3 import aws, bucket, fence, minio  # noqa: F401
from test_structure import build_with_format

RELEASE = "2de37c04817e61665ffcbc603e058cd2e1b23e61"  # 0.2
VIT, SAMPLES = ROOT / "fixtures/fashion-vit", ROOT / "fixtures/samples"
Block = collections.namedtuple("Block", "page number language text")

# test_manual.py runs these languages of today's pages, and test_structure.py the last one.
RUN_TODAY = {
    "README": {"console"},
    "tutorial": {"console"},
    "guard": {"python", "text"},
    "python": {"python"},
    "architecture": {"c"},
}
ONLY_CHECKED = {
    ("README", 0): "it builds and tests the project",
    ("keys", 2): "it needs an HSM, and a key in it",
    ("publishing", 4): "it needs a role in AWS",
    ("serving", 5): "it needs Kubernetes",
}
PICTURES = {("architecture", 0)}


def path_of(page):
    return "README.md" if page == "README" else f"docs/{page}.md"


def git(*words):
    return subprocess.run(["git", "-C", ROOT, *words], capture_output=True, text=True)


@pytest.fixture(scope="module")
def released(lack):
    """Every fenced block of the release's manual."""
    listing = git("ls-tree", "--name-only", RELEASE, "README.md", "docs/")
    if listing.returncode:
        lack(f"this clone lacks the commit {RELEASE}; run `git fetch --unshallow`")
    found = []
    for path in re.findall(r".+\.md", listing.stdout):
        text = git("show", f"{RELEASE}:{path}").stdout
        fenced = re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M)
        assert text.count("```") == 2 * len(fenced)
        found += [Block(Path(path).stem, number, *each) for number, each in enumerate(fenced)]
    return found


def account_of(block):
    if (block.page, block.number) in PICTURES:
        return "a picture"
    if (block.page, block.number) in ONLY_CHECKED:
        return "only checked"
    if block.language == "ts":
        return "compared with today's types"
    today = (ROOT / path_of(block.page)).read_text()
    if block.language in RUN_TODAY.get(block.page, ()) and block.text in today:
        return "run by today's test"
    return "run"


class Page:
    """Runs a page's blocks, in the test's folder."""

    def __init__(self, blocks, shell):
        self.blocks, self.shell, self.done = blocks, shell, set()
        self.stand_ins, self.names = {}, {"pfmt": binding, "torch": torch}

    def take(self, number):
        self.done.add(number)
        text = self.blocks[number].text
        for name, stand_in in self.stand_ins.items():
            text = text.replace(name, stand_in)
        return text

    def run(self, *numbers, prelude=""):
        for number in numbers:
            text, language = self.take(number), self.blocks[number].language
            if language == "python":
                exec(text, self.names)
            elif language == "json":  # a policy, or a member of one
                whole = text if text[0] == "{" else f'{{"version": 1, "signers": [], {text}}}'
                Path("shown.json").write_text(whole)
                self.shell("pfmt audit fixtures/fashion-vit --policy shown.json")
            else:
                self.shell(f"{prelude}\n{script_of(language, text)}")


def script_of(language, text):
    """A command that is shown with an error must fail."""
    if language != "console":
        return text
    text = re.sub(r"\n(?=pfmt: error:)", " && exit 1\n", text)
    return "\n".join(split_transcript(text)[0])


def copy_model(*folders):
    for folder in folders:
        shutil.copytree(VIT, folder)


def on_a_transcript(page, request):
    request.getfixturevalue("download")("HuggingFaceTB/SmolLM2-135M", "config.json")
    shutil.rmtree("home")
    page.shell(
        "\n".join(
            script_of("console", page.take(block.number))
            for block in page.blocks
            if block.language == "console"
        )
    )


def on_guard(page, request):
    Path("example.py").write_text(page.take(0))
    assert page.shell("python example.py") == page.take(1)


def on_python(page, request):
    page.run(0, 1, 2)


def on_audit(page, request):
    copy_model("gpt2", "downloads")
    tensors = load_file(VIT / "model.safetensors")
    save_file(tensors, "published.safetensors")
    for name in "model.pth", "download.pth":
        torch.save(tensors, name)
    page.stand_ins["DIGEST"] = page.shell("sha256sum model.pth").split()[0]
    page.run(0, 1)


def on_commands(page, request):
    shutil.copy(VIT / "model.safetensors", ".")
    page.run(0)
    page.shell("mv model.pdm backup.pdm; pfmt drill backup.pdm --hole 50% -o model.pdm")
    page.run(1)
    assert Path("model.pdm").read_bytes() == Path("backup.pdm").read_bytes()


def on_git(page, request):
    page.shell("""git init --initial-branch main team; cd team
        cp ../fixtures/fashion-resnet8.safetensors resnet.safetensors
        git add .; git commit -m first; git update-ref refs/remotes/origin/main HEAD
        git switch --create change""")
    tensors = load_file("team/resnet.safetensors")
    save_file(tensors | {"linear.bias": tensors["linear.bias"] + 0.5}, "team/resnet.safetensors")
    page.shell("git -C team commit --all -m second")
    page.run(0, 1, 2, prelude="cd team")


def on_hardening(page, request):
    importlib.import_module("pfmt.torch")
    copy_model("bert-base-uncased", "embedder")
    layers = torch.nn.Conv2d(3, 8, 1), torch.nn.ReLU(), torch.nn.Conv2d(8, 8, 1)
    page.names["module"] = torch.nn.Sequential(*layers, *layers[1:2], torch.nn.Conv2d(8, 2, 1))
    page.run(0, 1, 2)


def on_inference(page, request):
    copy_model("resnet18.a1_in1k")
    for folder in "validation", "test/trouser":
        shutil.copytree(SAMPLES, folder)
    Image.open(SAMPLES / "4-coat.png").save("cat.jpg")
    resnet = timm.models.ResNet(timm.models.resnet.Bottleneck, [1] * 4, 10, channels=[8] * 4)
    torch.save(resnet.state_dict(), "resnet50.pth")
    shutil.copy(ROOT / "fixtures/labels.txt", "classes.txt")
    page.run(0, 1)


def on_keys(page, request):
    copy_model("gpt2")
    page.stand_ins["-o gpt2"] = "-o consumers-gpt2"
    page.run(0)
    page.shell("pfmt harden gpt2 -o model.pdm")
    page.run(3)
    page.shell("pfmt unpack eu.pdm -o eu; cp eu/model.safetensors leak.safetensors")
    Path("customers.txt").write_text("us-1\neu-1\n")
    page.run(5)
    (signer,) = json.loads(Path("publisher.json").read_text())["signers"]
    key_id = json.loads(page.shell("pfmt inspect model.pdm --json"))["model"]["signer"]["key_id"]
    page.stand_ins |= {
        "OLD-KEY-ID": key_id,
        "<a key's id>": "0" * 32,
        "ed25519:<64 hexadecimal digits>": signer["public_key"],
        "<64 hexadecimal digits>": "0" * 64,
    }
    page.run(4, 1)


def on_library(page, request):
    """The fragment takes the place of the whole program's call that opens a path."""
    page.shell(f"""pfmt pack {VIT} -o model.pdm; cp publisher.json policy.json
        ln -s {BUILD}/libpfmt-core.so.1 libpfmt-core.so
        {ROOT}/tools/install/write-pkg-config pfmt-core "" 0 "$PWD" "$PWD" \
            {ROOT}/libpfmt/include "" >pfmt-core.pc""")
    program = page.take(0)
    reading = "static char bytes[1 << 20];\n"
    reading += 'size_t size = fread(bytes, 1, sizeof bytes, fopen("model.pdm", "rb"));\n'
    spliced, count = re.subn(
        r"status = pfmt_reader_open.*", f"{{{reading}{page.take(2)}}}", program
    )
    assert count == 1
    for source in program, spliced:
        Path("load.c").write_text(source)
        page.run(1, prelude="export PKG_CONFIG_LIBDIR=$PWD")
        assert page.shell("./a.out") == "ok\n"


def on_publishing(page, request):
    copy_model("checkpoint")
    shutil.rmtree("home")
    page.stand_ins = {
        "registry.example/team/detector": "oci:registry",
        "s3://models": request.getfixturevalue("bucket").url,
        "hf://openai-community/gpt2": "checkpoint",
    }
    page.run(0)
    page.run(1, prelude="trap 'fusermount3 -u detector' EXIT")
    page.shell("pfmt push detector.pdm oci:registry:v4")
    page.run(2, 3, 5)


def on_reports(page, request):
    copy_model("models")
    page.shell(
        "for i in 0 1 2 4 5 6 7; do pfmt audit models --shard $i/8 --json >shard-$i.json; done"
    )
    page.stand_ins["/models"] = "models"
    page.run(0)


def on_serving(page, request):
    """The two servers are other people's programs, so functions that read the files stand in."""
    from sentence_transformers import SentenceTransformer
    from tokenizers import Tokenizer, models
    from transformers import GPT2Config, GPT2LMHeadModel, PreTrainedTokenizerFast

    config = GPT2Config(vocab_size=2, n_embd=8, n_layer=1, n_head=2, bos_token_id=0, eos_token_id=0)
    GPT2LMHeadModel(config).save_pretrained("llm")
    words = Tokenizer(models.WordLevel({"pad": 0, "word": 1}, unk_token="word"))
    PreTrainedTokenizerFast(tokenizer_object=words, pad_token="pad").save_pretrained("llm")
    Path("model.gguf").write_bytes(b"GGUF" + struct.pack("<IQQ", 3, 0, 0))
    page.shell(
        "pfmt pack llm -o smol.pdm; cp smol.pdm embedder.pdm; pfmt push smol.pdm oci:llm-v:v3"
    )
    page.names["SentenceTransformer"] = SentenceTransformer
    page.stand_ins["registry.example/team/llm"] = "oci:llm-v"
    page.run(0, 1, 2)
    assert page.names["vectors"].shape == (1, 8)
    servers = """trap 'fusermount3 -u model' EXIT
        llama-server() { cmp "$2" model.gguf; }
        vllm() { diff -r "$2" llm; }"""
    page.run(3, 4, prelude=servers)


def on_architecture(page, request):
    Path("a.idx").write_bytes(b"\0\0\x08\x01" + struct.pack(">I", 3) + b"abc")
    page.shell(f"{build_with_format(page.take(1))} audit a.idx")


def on_signatures(page, request):
    copy_model("model")
    make_chain()
    sign_with_chain("model", "model/model.sig")
    page.run(0, 1, 2)


RECIPES = {name[3:]: recipe for name, recipe in [*globals().items()] if name.startswith("on_")}
RECIPES |= dict.fromkeys(("README", "tutorial"), RECIPES.pop("a_transcript"))


@pytest.mark.parametrize("name", RECIPES)
def test_the_examples_of_a_page_run(released, readers_shell, request, name):  # noqa: F811
    blocks = [block for block in released if block.page == name]
    due = {block.number for block in blocks if account_of(block) == "run"}
    if not due:
        assert name in RUN_TODAY
        return
    readers_shell("""pfmt key new; pfmt key export >publisher.json
        git config --global user.name test; git config --global user.email t@example.invalid""")
    page = Page(blocks, readers_shell)
    RECIPES[name](page, request)
    assert due <= page.done


def test_every_block_is_accounted_for(released):
    print(dict(collections.Counter(map(account_of, released))))
    assert len(released) > 50
    assert [
        each for each in released if account_of(each) == "run" and each.page not in RECIPES
    ] == []


def test_what_cannot_be_run_names_commands_and_options_that_exist(released, pfmt):
    commands = []
    for block in (each for each in released if account_of(each) == "only checked"):
        if block.language == "yaml":
            commands += [
                each["command"] for each in yaml.safe_load(block.text)["spec"]["initContainers"]
            ]
        elif block.language == "ini":
            assert block.text in (ROOT / path_of(block.page)).read_text()
        else:
            commands += [shlex.split(line, comments=True) for line in block.text.splitlines()]
    assert {words[0] for words in commands} == {"make", "pfmt"}
    targets = subprocess.check_output(["make", "--silent", "help"], cwd=ROOT, text=True)
    for program, *words in commands:
        if program == "make":
            assert re.search(rf"^{words[0]} ", targets, re.M)
            continue
        usage = pfmt.text(*words[: 1 + (words[0] == "key")], "--help")
        assert {word for word in words if word[0] == "-"} <= set(re.findall(r"-[\w-]+", usage))


def paths_in(types, kind, path):
    """Each member of a type of JSON, with each type or constant that it can have."""
    if isinstance(kind, dict):
        for name, member in kind.items():
            yield from paths_in(types, tuple(member), f"{path}.{name}")
    elif isinstance(kind, list):
        yield from paths_in(types, tuple(kind[0]), f"{path}[]")
    elif isinstance(kind, tuple) or kind in types:
        for each in kind if isinstance(kind, tuple) else types[kind]:
            yield from paths_in(types, each, path)
    else:
        yield f"{path}: {kind}"


def test_json_keeps_its_members(released):
    """Every test holds the program's output against today's types."""
    then = json_types.parse_types("".join(each.text for each in released if each.language == "ts"))
    old, new = (
        {path for name in then for path in paths_in(types, name, name)}
        for types in (then, json_types.types())
    )
    assert len(old) > 500
    assert sorted(old - new) == []
