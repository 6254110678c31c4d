"""Runs commands in a container of the built image, as its user and on a read-only root."""

import json
import shutil
import subprocess

# `buildah run` writes into the root, so it cannot have a read-only one. The mounts end with the process.
_ENTER = """
root=$1 tmp=$2 user=$3; shift 3
mount --bind -o ro "$root" "$root"
mount --bind "$tmp" "$root/tmp"
mount -t proc proc "$root/proc"
exec chroot --userspec "$user" --groups '' "$root" env -i --chdir /tmp "$@"
"""


def buildah(*arguments):
    return subprocess.run(["buildah", *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout


class Pod:
    """Starts with an empty /tmp, as a new pod does."""

    def __init__(self, container, cdm, tmp, variables):
        self.config = json.loads(buildah("inspect", container))["OCIv1"]["config"]
        self.tmp, self.user = tmp, self.config["User"]
        self._root, self._cdm = buildah("mount", container).strip(), cdm
        self.variables = dict(pair.split("=", 1) for pair in self.config["Env"]) | variables
        tmp.mkdir()
        tmp.chmod(0o1777)

    def start(self, *command):
        variables = [f"{name}={value}" for name, value in self.variables.items()]
        enter = ["unshare", "--mount", "sh", "-ec", _ENTER, "sh", self._root, self.tmp, self.user]
        return self._cdm.spawn(*enter, *variables, *command)

    def run(self, *command):
        process = self.start(*command)
        assert process.wait() == 0, str(process)
        return process

    def copy_in(self, path):
        shutil.copy(path, self.tmp)
