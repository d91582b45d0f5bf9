# Any baseline, trained and run under the native container contract. See docs/how-to/containers.md.
#
#   podman build --target cpu --build-arg METHOD=mi-unet -t mi-unet .
#   bench run --container mi-unet --split cross-study

# Any image with Python 3.11 or later and its venv module.
ARG BASE=docker.io/library/python:3.11-slim-bookworm

FROM ${BASE} AS requirements
COPY pyproject.toml .
# A stage of its own, so that the libraries are installed again only when this list changes.
RUN python3 -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > /requirements.txt

FROM ${BASE} AS python
RUN python3 -m venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH PYTHONUNBUFFERED=1
COPY --from=requirements /requirements.txt /opt/
COPY constraints.txt /opt/

FROM python AS cpu-libraries
ARG PIP_INDEX_URL PIP_FIND_LINKS PIP_CERT
# Set it empty to take torch from pip's other sources.
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
RUN pip install --no-cache-dir -c /opt/constraints.txt --no-deps ${TORCH_INDEX:+--index-url $TORCH_INDEX} torch \
 && pip install --no-cache-dir -c /opt/constraints.txt -r /opt/requirements.txt

FROM python AS cuda-libraries
ARG PIP_INDEX_URL PIP_FIND_LINKS PIP_CERT
# PyPI's torch brings the CUDA libraries with it. The driver comes from the host.
ARG TORCH_INDEX=
RUN pip install --no-cache-dir -c /opt/constraints.txt ${TORCH_INDEX:+--extra-index-url $TORCH_INDEX} -r /opt/requirements.txt \
 && python -c "import torch; assert torch.version.cuda, 'pip chose a torch without CUDA'"

FROM python AS wheel
ARG PIP_INDEX_URL PIP_FIND_LINKS PIP_CERT
COPY . /source
RUN pip wheel --no-cache-dir --no-deps --wheel-dir /wheel /source

FROM cuda-libraries AS cuda
COPY --from=wheel /wheel /opt/wheel
RUN pip install --no-cache-dir --no-deps --no-index /opt/wheel/*.whl
ARG METHOD=threshold PROFILE=paper SETTINGS=
ENV LESIONBENCH_METHOD=$METHOD LESIONBENCH_PROFILE=$PROFILE LESIONBENCH_SETTINGS=$SETTINGS
RUN python -m lesionbench.submissions.containers.inside --check
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
LABEL org.lesionbench.train=true org.lesionbench.method="$METHOD $PROFILE $SETTINGS"
USER 65534:65534
ENTRYPOINT ["python", "-m", "lesionbench.submissions.containers.inside"]

FROM cpu-libraries AS cpu
COPY --from=wheel /wheel /opt/wheel
RUN pip install --no-cache-dir --no-deps --no-index /opt/wheel/*.whl
ARG METHOD=threshold PROFILE=quick SETTINGS=
ENV LESIONBENCH_METHOD=$METHOD LESIONBENCH_PROFILE=$PROFILE LESIONBENCH_SETTINGS=$SETTINGS
RUN python -m lesionbench.submissions.containers.inside --check
LABEL org.lesionbench.train=true org.lesionbench.method="$METHOD $PROFILE $SETTINGS"
USER 65534:65534
ENTRYPOINT ["python", "-m", "lesionbench.submissions.containers.inside"]
