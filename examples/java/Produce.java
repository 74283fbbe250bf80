// Sends one trade: Produce.java BOOTSTRAP PREFIX FIRM ACCOUNT ID TIME INSTRUMENT QUANTITY [PRICE]

import com.fasterxml.jackson.databind.ObjectMapper;
import java.math.BigDecimal;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

public class Produce {
    static String keyOf(String house, String firm, String account, String customer) {
        return Stream.of(house, firm, account, customer)
                .map(part -> part.replace("%", "%25").replace("|", "%7C"))
                .collect(Collectors.joining("|"));
    }

    public static void main(String[] args) throws Exception {
        String firm = args[2], account = args[3];
        var trade = new ObjectMapper().createObjectNode()
                .put("type", "trade").put("firm", firm).put("account", account)
                .put("id", args[4]).put("time", args[5])
                .put("instrument", args[6]).put("quantity", Long.parseLong(args[7]));
        if (args.length > 8) {
            trade.put("price", new BigDecimal(args[8])); // Without it, the account's equity cannot be known.
        }
        Map<String, Object> settings = Map.of("bootstrap.servers", args[0], "enable.idempotence", true);
        try (var producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer())) {
            String key = keyOf("JSCC", firm, account, "");
            var record = new ProducerRecord<>(args[1] + "position-changes", key, trade.toString());
            producer.send(record).get(); // If this throws, send the same trade again.
        }
    }
}
