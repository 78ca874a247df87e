#!/usr/bin/env bash
# Gives the chart and the sidecar to a real API server, with strict field validation and the "restricted" Pod
# Security level. There is no kubelet, so no pod runs.
# Usage: private_network.sh kubernetes.sh RELEASED_COMMIT
set -euo pipefail
# shellcheck source=tests/deployment/common.sh
source "$(dirname "$0")/common.sh"
scratch=$(mktemp -d)
trap 'stop_cluster; rm -rf "$scratch"' EXIT
export KUBECONFIG=$scratch/kubeconfig KUBECACHEDIR=$scratch/cache HELM_CACHE_HOME=$scratch/cache
chart=deploy/helm/realmgate

start_cluster() {
    local token
    token=$(openssl rand -hex 16)
    echo "$token,admin,admin,system:masters" >"$scratch/tokens.csv"
    openssl genrsa -out "$scratch/accounts.key" 2048 2>/dev/null
    etcd --data-dir "$scratch/etcd" --unsafe-no-fsync >"$scratch/etcd.log" 2>&1 &
    kube-apiserver --etcd-servers http://127.0.0.1:2379 --cert-dir "$scratch" --token-auth-file "$scratch/tokens.csv" \
        --bind-address 127.0.0.1 --advertise-address 127.0.0.1 --endpoint-reconciler-type none \
        --service-cluster-ip-range 10.0.0.0/24 --service-account-issuer https://cluster.example.test \
        --service-account-key-file "$scratch/accounts.key" --service-account-signing-key-file "$scratch/accounts.key" \
        >"$scratch/apiserver.log" 2>&1 &
    {
        kubectl config set-cluster check --server https://127.0.0.1:6443 --certificate-authority "$scratch/apiserver.crt"
        kubectl config set-credentials admin --token "$token"
        kubectl config set-context check --cluster check --user admin --namespace check
        kubectl config use-context check
    } >/dev/null
    eventually kubectl get --raw /readyz
    kubectl create namespace check >/dev/null
    kubectl label namespace check pod-security.kubernetes.io/{enforce,warn}=restricted >/dev/null
}

# Without SIGKILL the API server would wait for an etcd that has gone. Nothing in either is worth saving.
stop_cluster() {
    local job
    for job in $(jobs -p); do kill -KILL "$job" || true; done
    wait
} 2>/dev/null

# A Deployment that breaks Pod Security draws only a warning, so warnings count too.
validate() {
    kubectl create --dry-run=server --validate=strict --warnings-as-errors -f - >/dev/null
}

validate_chart() {
    helm template check $chart --namespace check "$@" | validate
    passed "the chart is valid with: ${*:-its defaults}"
}

# Usage: refused SED_SCRIPT WORDS
refused() {
    local said
    ! said=$(sed "$1" deploy/kubernetes/sidecar.yaml | validate 2>&1) || fail "the server accepts the sidecar after $1"
    contains "the refusal" "$2" "$said"
}

mounted_config_map() {
    kubectl get deployment realmgate -o 'jsonpath={.spec.template.spec.volumes[0].projected.sources[0].configMap.name}'
}

check_upgrades() {
    local first second
    export_commit "$1" "$scratch/released"
    helm install realmgate "$scratch/released/$chart" >/dev/null
    helm upgrade realmgate $chart --reuse-values >/dev/null
    helm upgrade realmgate $chart --reset-values >/dev/null
    passed "the released chart upgrades, with its own values too"

    first=$(mounted_config_map)
    helm upgrade realmgate $chart --set 'config=broken =' >/dev/null
    second=$(mounted_config_map)
    contains "the new pods' file" "broken =" "$(kubectl get configmap "$second" -o yaml)"
    contains "the old pods' file" "[[site]]" "$(kubectl get configmap "$first" -o yaml)"
    helm rollback realmgate >/dev/null
    same "the file after a rollback" "$first" "$(mounted_config_map)"
    helm upgrade realmgate $chart --set 'config=broken =' >/dev/null
    same "the file that is used again" "$second" "$(mounted_config_map)"
    passed "a new file leaves the old pods theirs, and a rollback returns to it"

    helm uninstall realmgate >/dev/null
    kubectl delete configmap -l app.kubernetes.io/instance=realmgate >/dev/null
    same "what is left" "" "$(kubectl get configmap,deployment,service,networkpolicy,hpa,pdb -o name)"
    passed "the release uninstalls"
}

start_cluster
refused 's/readOnlyRootFilesystem/readOnlyRoot/' 'unknown field'
refused 's/runAsNonRoot: true/runAsNonRoot: false/' PodSecurity
passed "Kubernetes $(kubectl version -o json | jq -r .serverVersion.gitVersion) refuses an unknown field and a root pod"
validate <deploy/kubernetes/sidecar.yaml
passed "the sidecar is valid"
validate_chart
validate_chart --set autoscaling.enabled=false,disruptionBudget.enabled=false,networkPolicy.enabled=false
validate_chart --set-json 'networkPolicy={"gatewayFrom":[],"adminFrom":[],"egressTo":[]}'
validate_chart --set-json 'image={"tag":20260131,"pullSecrets":["login",{"name":"other"}]}'
validate_chart --set environmentSecret=passwords,keysSecret=,adminScheme=HTTPS,service.type=LoadBalancer
validate_chart --set store.url=rediss://valkey.data.svc:6380,store.passwordSecret=valkey,store.ca=store-ca.pem
check_upgrades "$1"
